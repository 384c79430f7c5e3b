import type { AGENT_HOOKS, AgentComponent } from "../../agent/component.js";
import type { RunContext } from "../../agent/context.js";
import { type Artifact, type StoredArtifact, toArtifact } from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { copy, isPlain } from "../../util/copy.js";
import type { Events } from "../events/events.js";
import type { HookCaller } from "../spans/hook-caller.js";
import type { Attempt } from "./attempt.js";
import { AttemptContext, type ContextParts } from "./context.js";
import { flattenInput, inputOf } from "./input.js";
import { joinOutput, type Payloads, parseOutput } from "./output.js";
import { definitionForOutput } from "./published.js";

type Hook = (typeof AGENT_HOOKS)[number];

/** For each component of one agent, the result of its `onInitialize`. */
type Initialized = Map<AgentComponent, Promise<unknown>>;

interface Parts {
  readonly callHook: HookCaller;
  readonly events: Events;
  readonly context: ContextParts;
}

/** Calls the hooks of agents' components. The methods stand in the order of an agent's life. */
export class AgentHooks {
  readonly #initialized = new Map<string, Initialized>();
  /** The components of removed agents, until their `onTerminate` has run. */
  readonly #terminating = new Set<{
    name: string;
    initialized: Initialized;
    done: Promise<void>;
  }>();

  constructor(private readonly parts: Parts) {}

  /** Initialises each component once per agent. An error fails the runs that waited, and the next run tries again. */
  async initialize(attempt: Attempt): Promise<void> {
    const { name, components } = attempt.agent;
    const initialized: Initialized = this.#initialized.get(name) ?? new Map();
    this.#initialized.set(name, initialized);
    for (const component of components) {
      if (!initialized.has(component)) {
        const result = this.#initializeOne(attempt, component).catch((error: unknown) => {
          initialized.delete(component);
          throw error;
        });
        initialized.set(component, result);
      }
      await initialized.get(component);
    }
  }

  async preConsume(attempt: Attempt, ctx: RunContext): Promise<void> {
    for (const component of componentsWith(attempt, "onPreConsume")) {
      const before = ctx.inputs;
      const after =
        (await this.#call(attempt, component, "onPreConsume", () =>
          component.onPreConsume?.(before, ctx),
        )) ?? before;
      if (
        !Array.isArray(after) ||
        after.length !== before.length ||
        after.some((each, at) => each?.id !== before[at]?.id)
      ) {
        throw invalidArgument(
          `onPreConsume must return nothing, or the same artifacts in the same order, not ${show(after)}.`,
        );
      }
      attempt.inputs = after;
    }
  }

  /** Returns the output, if a component gave one. A replaced input becomes the attempt's. */
  async preEvaluate(attempt: Attempt, ctx: RunContext): Promise<Payloads | undefined> {
    for (const component of componentsWith(attempt, "onPreEvaluate")) {
      const result = await this.#call(attempt, component, "onPreEvaluate", () =>
        component.onPreEvaluate?.(inputOf(attempt), ctx),
      );
      if (result === undefined) continue;
      if (!(isPlain(result) && "input" in result)) {
        // A person's answer is not replaced by a cached one.
        if (attempt.agent.human) continue;
        return parseHookOutput(attempt, result, "onPreEvaluate");
      }
      const payloads = flattenInput(attempt, result.input);
      attempt.inputs = ctx.inputs.map((artifact: Artifact, at) => ({
        ...artifact,
        payload: copy(payloads[at]),
      }));
    }
    return undefined;
  }

  async postEvaluate(attempt: Attempt, output: Payloads, ctx: RunContext): Promise<Payloads> {
    let payloads = output;
    for (const component of componentsWith(attempt, "onPostEvaluate")) {
      const result = await this.#call(attempt, component, "onPostEvaluate", () =>
        component.onPostEvaluate?.(joinOutput(attempt.agent, payloads), ctx),
      );
      if (result !== undefined) payloads = await parseHookOutput(attempt, result, "onPostEvaluate");
    }
    return payloads;
  }

  postPublish(attempt: Attempt, artifacts: readonly StoredArtifact[]): Promise<void> {
    return this.#notify(attempt, "onPostPublish", (component, ctx) =>
      component.onPostPublish?.(
        artifacts.map((each) => toArtifact(each)),
        ctx,
      ),
    );
  }

  error(attempt: Attempt, error: Error): Promise<void> {
    return this.#notify(attempt, "onError", (component, ctx) => component.onError?.(error, ctx));
  }

  /** Terminates the components that an agent has now, once `runsEnded`. A new agent of that name initialises its own. */
  terminate(name: string, runsEnded?: Promise<unknown>): Promise<void> {
    const initialized: Initialized = this.#initialized.get(name) ?? new Map();
    this.#initialized.delete(name);
    const terminateEach = async () => {
      await runsEnded;
      for (const component of initialized.keys()) await this.#terminateOne(name, component);
      this.#terminating.delete(entry);
    };
    const entry = { name, initialized, done: terminateEach() };
    this.#terminating.add(entry);
    return entry.done;
  }

  async terminateAll(): Promise<void> {
    for (const name of [...this.#initialized.keys()]) await this.terminate(name);
    for (const { done } of this.#terminating) await done;
  }

  async #initializeOne(attempt: Attempt, component: AgentComponent): Promise<void> {
    const { name } = attempt.agent;
    for (const old of this.#terminating)
      if (old.name === name && old.initialized.has(component)) await old.done;
    if (!component.onInitialize) return;
    await this.#call(attempt, component, "onInitialize", () => component.onInitialize?.({ name }));
  }

  async #terminateOne(name: string, component: AgentComponent): Promise<void> {
    if (!component.onTerminate) return;
    try {
      await this.parts.callHook(component, "onTerminate", { agent: name }, () =>
        component.onTerminate?.({ name }),
      );
    } catch (thrown) {
      this.parts.events.logError(`onTerminate of agent "${name}" threw`, thrown);
    }
  }

  /** Calls a hook that comes after the attempt's end. Its errors are logged, and its `ctx` has no effects. */
  async #notify(
    attempt: Attempt,
    hook: Hook,
    call: (component: AgentComponent, ctx: RunContext) => unknown,
  ): Promise<void> {
    const ctx = new AttemptContext(this.parts.context, attempt, {});
    for (const component of attempt.agent.components.filter((each) => each[hook])) {
      try {
        await this.#call(attempt, component, hook, () => call(component, ctx));
      } catch (thrown) {
        this.parts.events.logError(`${hook} of agent "${attempt.agent.name}" threw`, thrown);
      }
    }
  }

  #call<T>({ span, agent }: Attempt, component: AgentComponent, hook: Hook, call: () => T): T {
    return this.parts.callHook(component, hook, { span, agent: agent.name }, call);
  }
}

/** Throws as soon as the attempt is aborted, so that no hook sees a late output. */
function* componentsWith(attempt: Attempt, hook: Hook): Generator<AgentComponent> {
  for (const component of attempt.agent.components) {
    attempt.throwIfAborted();
    if (component[hook]) yield component;
  }
}

function parseHookOutput(
  attempt: Attempt,
  result: unknown,
  hook: Hook,
): Payloads | Promise<Payloads> {
  if (isPlain(result) && "output" in result)
    return parseOutput(definitionForOutput(attempt), result.output, true);
  throw invalidArgument(
    `${hook} must return nothing, ${hook === "onPreEvaluate" ? "{ input } " : ""}or { output }, not ${show(result)}.`,
  );
}
