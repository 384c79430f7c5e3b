import { invalidArgument } from "../../board/check.js";
import type { Visibility } from "../../board/visibility.js";
import type { StateKey } from "../../store/change.js";
import type { StepEntry } from "../../store/journal.js";
import { addByKey, type Effects, idOfKey, type MemoryWrite } from "./effects.js";

/** What a scope needs of the attempt whose code runs in it. For a called agent, that is the agent's own attempt. */
export interface ScopeAttempt {
  readonly job: { readonly agent: string };
  readonly agent: { readonly bestOf: object | undefined; readonly schedule: object | undefined };
  readonly inherited: Visibility;
  recordRead(artifacts: readonly { readonly visibility: Visibility }[]): void;
  readonly ended: boolean;
  throwIfAborted(): void;
}

/** A `"scope"` only gives names to the steps inside it, and is never recorded. */
export type StepKind = StepEntry["kind"] | "scope";

/** How often a name has been used in one scope. */
interface NameUse {
  count: number;
  running: number;
}

/** The inside of one step, or the whole of one `ctx`. It names the steps made in it, and collects their effects. */
export class StepScope {
  isFinished = false;
  #names: Map<string, NameUse> | undefined;
  #use: NameUse | undefined;
  #count = 0;
  #index: { writes: MemoryWrite[]; count: number; byKey: Map<string, MemoryWrite[]> } | undefined;

  constructor(
    readonly attempt: ScopeAttempt,
    readonly path: string,
    readonly effects: Effects,
    readonly parent: StepScope | undefined,
    /** The kind of its step; `undefined` for the scope of a `ctx`. */
    readonly kind?: StepKind,
  ) {}

  /** Makes the scope of a step. The second use of the name "charge" gets the path `…/step:"charge"#1`. */
  startChild(kind: StepKind, name: string, digest = ""): StepScope {
    const key = `${kind}:${JSON.stringify(name)}${digest}`;
    this.#names ??= new Map();
    const use = this.#names.get(key) ?? { count: 0, running: 0 };
    this.#names.set(key, use);
    if (kind === "step" && use.running > 0) {
      throw invalidArgument(
        `Two steps named "${name}" overlap, so a retry could not tell which is which. Give each a name of its own, as by adding its item's id.`,
      );
    }
    const child = new StepScope(this.attempt, `${this.path}/${key}#${use.count}`, {}, this, kind);
    child.#use = use;
    child.#count = use.count++;
    use.running++;
    return child;
  }

  /** A step that failed gives its count back, unless a later one has been counted. */
  finish(failed: boolean): void {
    this.isFinished = true;
    if (!this.#use) return;
    this.#use.running--;
    if (failed && this.#use.count === this.#count + 1) this.#use.count--;
  }

  /** Itself, or the nearest scope around it whose step is still running. */
  get open(): StepScope {
    return this.isFinished && this.parent ? this.parent.open : this;
  }

  /** Whether it is part of a `bestOf`, where only the winner's effects count. */
  get isCandidate(): boolean {
    return this.attempt.agent.bestOf !== undefined || this.parent?.isCandidate === true;
  }

  /** The uncommitted writes to a key that code in this scope can see, oldest first. The list may grow later. */
  pendingWrites(key: StateKey): readonly MemoryWrite[] {
    const own = this.#ownWrites(key);
    return this.parent ? this.parent.open.pendingWrites(key).concat(own) : own;
  }

  /** Indexes the writes added since the last call, so that a run with many steps does not search them all in each. */
  #ownWrites(key: StateKey): readonly MemoryWrite[] {
    const { writes } = this.effects;
    if (!writes) return [];
    if (this.#index?.writes !== writes) this.#index = { writes, count: 0, byKey: new Map() };
    addByKey(this.#index.byKey, writes.slice(this.#index.count));
    this.#index.count = writes.length;
    return this.#index.byKey.get(idOfKey(key)) ?? [];
  }
}
