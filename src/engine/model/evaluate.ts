import type { AgentSpec, Engine, EngineRequest, Tool } from "../engine.js";
import type { Api } from "../providers.js";
import { answerRoot } from "../schema/root.js";
import type { Service } from "../service.js";
import type { Settings } from "../settings.js";
import { type Connection, connect } from "../wire/connect.js";
import type { Protocol, Reply } from "../wire/protocol.js";
import type { Model, Session } from "./call.js";
import { Chunks } from "./chunks.js";
import { converse } from "./converse.js";
import type { Plan, ToolSpec } from "./plan.js";
import { Route } from "./route.js";
import { RouteFinder } from "./route-finder.js";
import { Throttle } from "./throttle.js";

/** What the engines of one service share. */
interface Shared {
  readonly connection: Connection;
  readonly throttle: Throttle;
  /** The protocol that each model turned out to speak, which spares other agents the search. */
  readonly spoken: Map<string, Api>;
}

const shared = new WeakMap<Service, Shared>();

/** A route outlives its run, so it must not keep that run's `execute`. */
const specOf = ({ name, description, input }: Tool): ToolSpec => ({ name, description, input });

const isSameTool = (a: ToolSpec, b: ToolSpec | undefined) =>
  a.name === b?.name && a.description === b.description && a.input === b.input;

/** How to reach a model other than through OpenAI's or Anthropic's client. */
interface Adapter {
  readonly protocol: Protocol;
  readonly connection: Connection;
}

export function createEvaluator(
  service: Service,
  name: string,
  settings: Settings,
  adapter?: Adapter,
): Engine {
  const id = `${service.name}/${name}`;
  const finders = new WeakMap<AgentSpec, RouteFinder>();
  const warnedOf = new Set<string>();
  let opening: Promise<Model> | undefined;

  async function open(): Promise<Model> {
    const connection = (adapter ?? shared.get(service))?.connection ?? (await connect(service, id));
    const common = shared.get(service) ?? {
      connection,
      throttle: new Throttle(),
      spoken: new Map(),
    };
    shared.set(service, common);
    return { id, name, service, settings, ...common };
  }

  function finderFor(request: EngineRequest, { connection }: Model): RouteFinder {
    const { agent, tools } = request;
    const instructions = request.computedInstructions ? undefined : request.instructions;
    const known = finders.get(agent);
    const isSame =
      known &&
      known.task.instructions === instructions &&
      known.task.tools.length === tools.length &&
      known.task.tools.every((tool, index) => isSameTool(tool, tools[index]));
    if (isSame) return known;
    const { provider } = service;
    const answer = known?.task.answer ?? answerRoot(agent);
    const native = !!provider.nativeSchemas && !connection.relocated;
    const route = new Route(
      { agent, instructions, tools: tools.map(specOf), answer },
      { model: name, provider, settings, native, protocol: adapter?.protocol },
      service.api ?? shared.get(service)?.spoken.get(name) ?? provider.api,
    );
    const finder = new RouteFinder(route);
    finders.set(agent, finder);
    return finder;
  }

  function warnOnce({ log }: EngineRequest, message: string): void {
    if (!warnedOf.has(message)) log.warn(message);
    warnedOf.add(message);
  }

  /** Finds a route that the server takes. After the first reply nothing about the request may change. */
  async function findRoute(session: Session, send: (plan: Plan) => Promise<Reply>) {
    const { request, model } = session;
    const { connection } = model;
    const mayChangeApi = !service.api && (connection.relocated || !service.provider.baseURL);
    const sendBy = ({ plan }: Route) => {
      session.chunks.discard("retry");
      for (const field of plan.replaced)
        warnOnce(request, `extraBody replaces "${field}", which the library had set for ${id}.`);
      session.chunks.plan = plan;
      return send(plan);
    };
    const { route, result, concessions } = await finderFor(request, model).find(
      sendBy,
      mayChangeApi,
    );
    if (concessions.length > 0) shared.get(service)?.spoken.set(name, route.api);
    for (const { level, message } of concessions) request.log[level](`${id} ${message}`);
    for (const warning of result.warnings ?? [])
      warnOnce(request, `${id}: ${connection.redactor.text(warning)}`);
    return result;
  }

  return {
    async evaluate(request) {
      // A failure is not kept: the key may be set by the next run.
      opening ??= open().catch((error) => {
        opening = undefined;
        throw error;
      });
      const session = { request, model: await opening, chunks: new Chunks(request) };
      try {
        return await converse(session, (send) => findRoute(session, send));
      } catch (error) {
        session.chunks.discard("failed");
        throw error;
      }
    },
  };
}
