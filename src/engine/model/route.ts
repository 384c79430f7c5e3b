import { FlockError } from "../../board/errors.js";
import type { OutputMode } from "../engine.js";
import { ModelRequestError } from "../errors.js";
import type { Api } from "../providers.js";
import { writeSchema } from "../schema/write.js";
import { chat } from "../wire/chat.js";
import { messages } from "../wire/messages.js";
import type { Body, Protocol } from "../wire/protocol.js";
import { responses } from "../wire/responses.js";
import { compilePlan, type Plan, type Target, type Task } from "./plan.js";

const PROTOCOLS: Record<Api, Protocol> = { responses, chat, messages };

/** Fields that a request can do without, when a model refuses them. */
const EXPENDABLE = ["temperature", "top_p", "stream_options", "cache_control"];
const isUsers = (field: string) => field === "temperature" || field === "top_p";

const ABOUT_FORMAT =
  /schema|grammar|response_format|text\.format|output_config\.format|output format|json.?(mode|object)|structured.output|\bstrict\b|requested parameters/i;
const ABOUT_TOOLS = /\btools?\b|function.call|tool.choice/i;
const ABOUT_API = /\/responses\b|responses (api|endpoint)/i;
const ABOUT_STREAM =
  /(support|verified|allow|available).{0,40}\bstream(ing)?\b|\bstream(ing)?\b.{0,40}(support|allow|available)/i;
const ABOUT_SIZE = /context.(length|window)|too long|too many tokens|request too large/i;

/**
 * One way to ask a model: a protocol, an output mode, and fields to leave out. When a server refuses
 * the request, `after` gives the next way to try. Each is compiled once.
 */
export class Route {
  readonly plan: Plan;
  readonly #modes: readonly OutputMode[];
  readonly #next = new Map<string, Route>();

  constructor(
    readonly task: Task,
    readonly target: Target,
    readonly api: Api,
    /** What was given up to get here, and why. */
    readonly concession?: { readonly message: string; readonly level: "debug" | "warn" },
    modes = usableModes(task, target, api),
    readonly omitted: readonly string[] = [],
  ) {
    this.#modes = modes;
    const plan = compilePlan(task, target, PROTOCOLS[api], modes[0] as OutputMode);
    const kept = Object.entries(plan.fixedFields).filter(([name]) => !omitted.includes(name));
    this.plan = { ...plan, fixedFields: Object.fromEntries(kept) as Body };
  }

  /** The route that avoids what `error` complains of, if there is one. */
  after(error: unknown, mayChangeApi: boolean): Route | undefined {
    if (!(error instanceof ModelRequestError) || error.reason !== "bad_request") return undefined;
    const { task, target, api, omitted } = this;
    const { model, status } = error;
    const said = error.message.slice(model.length);
    const step = (key: string, make: () => Route) =>
      this.#next.get(key) ?? this.#next.set(key, make()).get(key);

    // A bad request has no status when what came back was no reply at all.
    const lacksApi = [undefined, 404, 405, 501].includes(status) || ABOUT_API.test(said);
    if (mayChangeApi && api === "responses" && lacksApi) {
      const message = `The server of ${model} has no Responses API, so Chat Completions is used.`;
      return step("api", () => new Route(task, target, "chat", { message, level: "debug" }));
    }
    if (status === undefined || ABOUT_SIZE.test(said)) return undefined;

    const retarget = (key: string, change: Partial<Target>, message: string) =>
      step(
        key,
        () =>
          new Route(
            task,
            { ...target, ...change },
            api,
            { message, level: "debug" },
            this.#modes,
            omitted,
          ),
      );
    const { provider, settings } = target;
    if (api === "chat" && !provider.completionTokens && said.includes("max_completion_tokens")) {
      const change = { provider: { ...provider, completionTokens: true } };
      return retarget("cap", change, `${model} takes its cap as max_completion_tokens.`);
    }
    if (settings.stream && ABOUT_STREAM.test(said)) {
      const change = { settings: { ...settings, stream: false } };
      return retarget("stream", change, `${model} does not stream, so replies come in one piece.`);
    }

    const isAboutMode =
      ABOUT_FORMAT.test(said) || (this.plan.mode === "tool" && ABOUT_TOOLS.test(said));
    const [mode, ...lower] = this.#modes;
    const sent = EXPENDABLE.filter((name) => this.plan.fixedFields[name] !== undefined);
    // A complaint about a schema may quote a field of it that is called "temperature".
    const named = sent.find((name) => said.includes(name) && !isAboutMode);
    // OpenRouter does not say what no host takes. If no mode was the cause, all get another try.
    const suspect = lower.length === 0 && /requested parameters/.test(said) && sent.find(isUsers);
    const field = named ?? suspect;
    if (field) {
      const message = `${model} does not take ${field} as given, so it is left out.`;
      const concession = { message, level: isUsers(field) ? "warn" : "debug" } as const;
      const modes = named ? this.#modes : undefined;
      return step(
        field,
        () => new Route(task, target, api, concession, modes, [...omitted, field]),
      );
    }

    if (!isAboutMode || lower.length === 0) return undefined;
    const message = `${model} refused the output mode "${mode}", so "${lower[0]}" is used.`;
    return step(
      "mode",
      () => new Route(task, target, api, { message, level: "debug" }, lower, omitted),
    );
  }
}

function usableModes(task: Task, target: Target, api: Api): readonly OutputMode[] {
  const { dialect } = PROTOCOLS[api];
  const obstacle = dialect.obstacle([writeSchema(task.answer.shape, dialect).tally]);
  const chosen = target.settings.outputMode;
  if (chosen === "strict" && obstacle) {
    throw new FlockError(
      "unsupported_schema",
      `The output of agent "${task.agent.name}" does not fit the strict mode of ${target.model}: ${obstacle}. Leave out outputMode, and another mode is used.`,
      { retryable: false },
    );
  }
  if (chosen) return [chosen];
  // Given a format and tools, some servers refuse, and others never call a tool.
  const formatBlocksTools = task.tools.length > 0 && api === "chat" && !target.native;
  return (target.provider.modes ?? (["strict", "tool", "json", "prompt"] as const)).filter(
    (mode) => {
      if (mode === "strict") return !obstacle && !formatBlocksTools;
      return mode !== "json" || task.tools.length === 0;
    },
  );
}
