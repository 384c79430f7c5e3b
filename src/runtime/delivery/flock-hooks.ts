import { AsyncLocalStorage } from "node:async_hooks";
import { withComponents } from "../../agent/component.js";
import { type StoredArtifact, toArtifact } from "../../board/artifact.js";
import { checkOneOf } from "../../board/check.js";
import { toPositiveMillis } from "../../board/duration.js";
import type { Delivery, QueuedRun } from "../../board/work.js";
import type { Collection } from "../../match/matcher.js";
import { inEmptyScope } from "../../util/async-scope.js";
import { Fifo } from "../../util/fifo.js";
import type { TimeSlice } from "../../util/time-slice.js";
import type { Events } from "../events/events.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { HookCaller, HookSubject } from "../spans/hook-caller.js";
import type { FlockComponent } from "./flock-component.js";

const SCHEDULING = [
  "onBeforeSchedule",
  "onCollectArtifacts",
  "onBeforeAgentSchedule",
  "onAgentScheduled",
] as const;
const HOOKS = [
  "onInitialize",
  "onArtifactPublished",
  ...SCHEDULING,
  "onIdle",
  "onShutdown",
] as const;
const DEFER_MS = 1000;

type Hook = (typeof HOOKS)[number];

const copies = (artifacts: readonly StoredArtifact[]) =>
  artifacts.map((artifact) => toArtifact(artifact));

interface Parts {
  readonly callHook: HookCaller;
  readonly events: Events;
  readonly activity: Activity;
  readonly lifecycle: Lifecycle;
  readonly slice: TimeSlice;
  reportFailure(name: string, thrown: unknown): void;
}

/** Calls the hooks of a flock's components, one at a time and in the order in which things happened. */
export class FlockHooks {
  /** Whether every delivery has to pass the hooks. */
  hasSchedulingHooks = false;
  hasPublishHooks = false;
  #all: FlockComponent[] = [];
  /** They are sorted into `#all` when it is next needed. */
  readonly #added: FlockComponent[] = [];
  readonly #initialized = new Set<FlockComponent>();
  readonly #tasks = new Fifo<() => unknown>();
  #working: Promise<void> | undefined;
  #isInTask = false;
  /** The newest initialisation, until it ends. */
  #initializing: Promise<void> | undefined;
  /** Tells the code of `onInitialize` from other code. It is on only while that hook runs. */
  readonly #inInitialize = new AsyncLocalStorage<true>();
  #isInInitializeTask = false;

  constructor(private readonly parts: Parts) {}

  get isWorking(): boolean {
    return this.#working !== undefined;
  }

  add(component: FlockComponent): void {
    this.#added.push(...withComponents([], [component], HOOKS));
    this.hasPublishHooks ||= component.onArtifactPublished !== undefined;
    this.hasSchedulingHooks ||= SCHEDULING.some((hook) => component[hook] !== undefined);
  }

  /** Calls `task` after all tasks that were enqueued before it. */
  enqueue(task: () => unknown): void {
    this.#tasks.push(task);
    this.#working ??= inEmptyScope(() => this.parts.activity.during(() => this.#work()));
  }

  /** Resolves when the tasks enqueued so far, and the tasks that they enqueue, are done. */
  async drained(): Promise<void> {
    // A task enqueues at most one more, so two rounds are enough, however many others keep coming.
    for (let round = 0; round < 2 && this.#working; round++)
      await new Promise<void>((resolve) => this.enqueue(resolve));
  }

  /** Initialises the components that are new. Runs wait meanwhile. Resolves to the first error, if any. */
  async initialize(): Promise<{ thrown: unknown } | undefined> {
    const fresh = this.#with("onInitialize").filter(
      (each) => !this.#initialized.has(each) && this.#initialized.add(each),
    );
    if (fresh.length === 0) return undefined;
    let first: { thrown: unknown } | undefined;
    const initialized = new Promise<void>((resolve) => {
      this.enqueue(async () => {
        this.#isInInitializeTask = true;
        for (const component of fresh) {
          try {
            await this.parts.callHook(component, "onInitialize", {}, () =>
              this.#inInitialize.run(true, () => component.onInitialize?.()),
            );
          } catch (thrown) {
            first ??= { thrown };
            this.parts.reportFailure(component.name ?? "component", thrown);
          }
        }
        this.#isInInitializeTask = false;
        this.#inInitialize.disable();
        if (this.#initializing === initialized) this.#initializing = undefined;
        resolve();
      });
    });
    this.#initializing = initialized;
    await this.parts.lifecycle.blockRunsUntil(initialized);
    return first;
  }

  /**
   * For a run that starts outside the queue: a promise to wait for while components initialise.
   * There is none if the caller may be a hook, since the initialisation would then wait for the caller.
   */
  whenInitialized(): Promise<void> | undefined {
    const mayBeHook = this.#isInInitializeTask ? this.#inInitialize.getStore() : this.#isInTask;
    return mayBeHook ? undefined : this.#initializing;
  }

  artifactsPublished(artifacts: readonly StoredArtifact[]): void {
    for (const artifact of artifacts) {
      this.enqueue(() =>
        this.#notify("onArtifactPublished", { inputs: [artifact] }, (each) =>
          each.onArtifactPublished?.(toArtifact(artifact)),
        ),
      );
    }
  }

  /** The first decision other than "continue" applies. A number is the milliseconds to defer. */
  async beforeSchedule({ agent, artifact }: Delivery): Promise<"continue" | "skip" | number> {
    for (const each of this.#with("onBeforeSchedule")) {
      const decision = await this.parts.callHook(
        each,
        "onBeforeSchedule",
        { agent, inputs: [artifact] },
        () => each.onBeforeSchedule?.({ agent, artifact: toArtifact(artifact) }),
      );
      if (decision && typeof decision === "object")
        return toPositiveMillis(decision.defer, "defer");
      const word = checkOneOf(
        decision ?? "continue",
        ["continue", "skip", "defer"],
        "The result of onBeforeSchedule",
      );
      if (word !== "continue") return word === "defer" ? DEFER_MS : word;
    }
    return "continue";
  }

  async collect(
    { agent, artifact }: Delivery,
    collection: Collection,
  ): Promise<"flush" | undefined> {
    const results = await this.#notify(
      "onCollectArtifacts",
      { agent, inputs: [artifact] },
      (each) =>
        each.onCollectArtifacts?.({
          agent,
          artifact: toArtifact(artifact),
          collected: copies(collection.deliveries.map((each) => each.artifact)),
          complete: collection.complete,
        }),
    );
    return results.includes("flush") ? "flush" : undefined;
  }

  async beforeAgentSchedule({ agent, inputs }: QueuedRun): Promise<"skip" | undefined> {
    for (const each of this.#with("onBeforeAgentSchedule")) {
      const decision = await this.parts.callHook(
        each,
        "onBeforeAgentSchedule",
        { agent, inputs },
        () => each.onBeforeAgentSchedule?.({ agent, inputs: copies(inputs) }),
      );
      if (
        checkOneOf(
          decision ?? "continue",
          ["continue", "skip"],
          "The result of onBeforeAgentSchedule",
        ) === "skip"
      )
        return "skip";
    }
    return undefined;
  }

  async agentScheduled({ id, agent, inputs }: QueuedRun): Promise<void> {
    await this.#notify("onAgentScheduled", { agent, inputs }, (each) =>
      each.onAgentScheduled?.({ agent, runId: id, inputs: copies(inputs) }),
    );
  }

  notifyIdle(): void {
    if (this.#with("onIdle").length > 0)
      this.enqueue(() => this.#notify("onIdle", {}, (each) => each.onIdle?.()));
  }

  async shutdown(): Promise<void> {
    await this.#notify("onShutdown", {}, (each) => each.onShutdown?.());
  }

  async #work(): Promise<void> {
    // No hook runs inside the commit that triggered it.
    await undefined;
    for (let task = this.#tasks.shift(); task; task = this.#tasks.shift()) {
      this.#isInTask = true;
      try {
        await task();
      } catch (thrown) {
        this.parts.events.logError("Scheduling failed", thrown);
      }
      this.#isInTask = false;
      if (this.#tasks.size > 0) await this.parts.slice.pause();
    }
    this.#working = undefined;
  }

  #with(hook: Hook): FlockComponent[] {
    if (this.#added.length > 0)
      this.#all = withComponents([...this.#all, ...this.#added.splice(0)], [], HOOKS);
    return this.#all.filter((component) => component[hook] !== undefined);
  }

  async #notify(
    hook: Hook,
    subject: HookSubject,
    call: (component: FlockComponent) => unknown,
  ): Promise<unknown[]> {
    const results: unknown[] = [];
    for (const component of this.#with(hook)) {
      try {
        results.push(await this.parts.callHook(component, hook, subject, () => call(component)));
      } catch (thrown) {
        this.parts.events.logError(`${hook} of ${component.name ?? "a component"} threw`, thrown);
      }
    }
    return results;
  }
}
