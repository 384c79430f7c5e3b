import type { AgentComponent } from "../../agent/component.js";
import { tracedHook } from "../observe/traced-hook.js";
import type { Runtime } from "../runtime.js";
import type { Attempt } from "./attempt.js";
import { callHook } from "./hooks.js";

type Started = Map<AgentComponent, Promise<unknown>>;

/** Which components have been initialised for which agent, so that each is set up and torn down once. */
export class Lifecycles {
  readonly #runtime: Runtime;
  readonly #started = new Map<string, Started>();
  /** Those of removed agents, until they are torn down. */
  readonly #retiring = new Set<{ name: string; started: Started; done: Promise<void> }>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** One that throws fails the runs that waited for it, and is tried again by the next. */
  async initialize(attempt: Attempt): Promise<void> {
    const { name, components } = attempt.agent;
    const started: Started = this.#started.get(name) ?? new Map();
    this.#started.set(name, started);
    for (const component of components) {
      if (!started.has(component)) {
        const setUp = this.#setUp(attempt, component).catch((error: unknown) => {
          started.delete(component);
          throw error;
        });
        started.set(component, setUp);
      }
      await started.get(component);
    }
  }

  /** Tears down the components an agent has now, once `runsEnded`. A new agent of its name starts afresh. */
  retire(name: string, runsEnded?: Promise<unknown>): Promise<void> {
    const started: Started = this.#started.get(name) ?? new Map();
    this.#started.delete(name);
    const tearDown = async () => {
      await runsEnded;
      for (const component of started.keys()) await this.#tearDown(name, component);
      this.#retiring.delete(retiring);
    };
    const retiring = { name, started, done: tearDown() };
    this.#retiring.add(retiring);
    return retiring.done;
  }

  /** Tears down the components of all agents. */
  async terminate(): Promise<void> {
    for (const name of [...this.#started.keys()]) await this.retire(name);
    for (const { done } of this.#retiring) await done;
  }

  async #setUp(attempt: Attempt, component: AgentComponent): Promise<void> {
    const { name } = attempt.agent;
    for (const old of this.#retiring)
      if (old.name === name && old.started.has(component)) await old.done;
    if (component.onInitialize)
      await callHook(attempt, component, "onInitialize", () => component.onInitialize?.({ name }));
  }

  async #tearDown(name: string, component: AgentComponent): Promise<void> {
    if (!component.onTerminate) return;
    try {
      await tracedHook(this.#runtime, component, "onTerminate", { agent: name }, () =>
        component.onTerminate?.({ name }),
      );
    } catch (thrown) {
      this.#runtime.events.logError(`onTerminate of agent "${name}" threw`, thrown);
    }
  }
}
