import { withComponents } from "../../agent/component.js";
import { type StoredArtifact, toArtifact } from "../../board/artifact.js";
import { checkOneOf } from "../../board/check.js";
import { toPositiveMillis } from "../../board/duration.js";
import type { Delivery, QueuedRun } from "../../board/work.js";
import type { Collection } from "../../match/matcher.js";
import { Fifo } from "../../util/fifo.js";
import { type HookSubject, tracedHook } from "../observe/traced-hook.js";
import type { Runtime } from "../runtime.js";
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

/** A flock's components, and the line in which their hooks are called. */
export class Components {
  /** Whether every delivery has to pass the hooks. */
  watchScheduling = false;
  watchPublishing = false;
  #all: FlockComponent[] = [];
  readonly #initialized = new Set<FlockComponent>();
  readonly #runtime: Runtime;
  readonly #line = new Fifo<() => unknown>();
  #working: Promise<void> | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  get isWorking(): boolean {
    return this.#working !== undefined;
  }

  add(component: FlockComponent): void {
    this.#all = withComponents(this.#all, [component], HOOKS);
    this.watchPublishing = this.#with("onArtifactPublished").length > 0;
    this.watchScheduling = SCHEDULING.some((hook) => this.#with(hook).length > 0);
  }

  /** Calls `task` after all that were given before it. */
  inTurn(task: () => unknown): void {
    this.#line.push(task);
    this.#working ??= this.#runtime.activity.during(() => this.#work());
  }

  /** Resolves when the tasks given so far, and those they gave, are done. */
  async drained(): Promise<void> {
    // A task gives at most one more, so twice round is enough, however busy the line stays.
    for (let round = 0; round < 2 && this.#working; round++)
      await new Promise<void>((resolve) => this.inTurn(resolve));
  }

  /** Initialises the components that are new. Runs wait meanwhile. Resolves to the first error, if any. */
  async initialize(): Promise<{ thrown: unknown } | undefined> {
    const { dispatcher, reporter } = this.#runtime;
    const fresh = this.#with("onInitialize").filter(
      (each) => !this.#initialized.has(each) && this.#initialized.add(each),
    );
    if (fresh.length === 0) return undefined;
    dispatcher.hold("initializing");
    return new Promise((resolve) => {
      this.inTurn(async () => {
        let first: { thrown: unknown } | undefined;
        for (const component of fresh) {
          try {
            await tracedHook(this.#runtime, component, "onInitialize", {}, () =>
              component.onInitialize?.(),
            );
          } catch (thrown) {
            first ??= { thrown };
            reporter.fail(component.name ?? "component", thrown);
          }
        }
        dispatcher.release("initializing");
        resolve(first);
      });
    });
  }

  artifactsPublished(artifacts: readonly StoredArtifact[]): void {
    for (const artifact of artifacts) {
      this.inTurn(() =>
        this.#notify("onArtifactPublished", { inputs: [artifact] }, (each) =>
          each.onArtifactPublished?.(toArtifact(artifact)),
        ),
      );
    }
  }

  /** The first word other than "continue" stands. A number is milliseconds to defer. */
  async beforeSchedule({ agent, artifact }: Delivery): Promise<"continue" | "skip" | number> {
    for (const each of this.#with("onBeforeSchedule")) {
      const decision = await tracedHook(
        this.#runtime,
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
    { deliveries, complete }: Collection,
  ): Promise<"flush" | undefined> {
    const results = await this.#notify(
      "onCollectArtifacts",
      { agent, inputs: [artifact] },
      (each) =>
        each.onCollectArtifacts?.({
          agent,
          artifact: toArtifact(artifact),
          collected: copies(deliveries.map((held) => held.artifact)),
          complete,
        }),
    );
    return results.includes("flush") ? "flush" : undefined;
  }

  async beforeAgentSchedule({ agent, inputs }: QueuedRun): Promise<"skip" | undefined> {
    for (const each of this.#with("onBeforeAgentSchedule")) {
      const decision = await tracedHook(
        this.#runtime,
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

  idle(): void {
    if (this.#with("onIdle").length > 0)
      this.inTurn(() => this.#notify("onIdle", {}, (each) => each.onIdle?.()));
  }

  async shutdown(): Promise<void> {
    await this.#notify("onShutdown", {}, (each) => each.onShutdown?.());
  }

  async #work(): Promise<void> {
    // No hook runs inside the commit that called for it.
    await undefined;
    for (let task = this.#line.shift(); task; task = this.#line.shift()) {
      try {
        await task();
      } catch (thrown) {
        this.#runtime.events.logError("Scheduling failed", thrown);
      }
      if (this.#line.size > 0) await this.#runtime.slice.pause();
    }
    this.#working = undefined;
  }

  #with(hook: Hook): FlockComponent[] {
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
        results.push(
          await tracedHook(this.#runtime, component, hook, subject, () => call(component)),
        );
      } catch (thrown) {
        this.#runtime.events.logError(
          `${hook} of ${component.name ?? "a component"} threw`,
          thrown,
        );
      }
    }
    return results;
  }
}
