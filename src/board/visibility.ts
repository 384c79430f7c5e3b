import { checkCount, checkName, checkNames, invalidArgument } from "./check.js";
import { type Duration, toMillis } from "./duration.js";
import { show } from "./errors.js";

/**
 * Which agents may see an artifact. It is plain data; the host application sees everything. An
 * agent's filters and key functions see only what the agent may see.
 */
export type Visibility =
  | { readonly kind: "public" }
  | { readonly kind: "private"; readonly agents: readonly string[] }
  | { readonly kind: "tenant"; readonly tenantId: string }
  | { readonly kind: "labelled"; readonly labels: readonly string[] }
  | { readonly kind: "after"; readonly delayMs: number; readonly next: Visibility }
  | { readonly kind: "all"; readonly of: readonly Visibility[] };

/** What an agent is, for {@link Visibility}. */
export interface Identity {
  readonly labels?: readonly string[];
  readonly tenantId?: string;
}

export const PUBLIC: Visibility = Object.freeze({ kind: "public" });

/**
 * Makes {@link Visibility} values.
 *
 * @example
 * await flock.publish(Salary, payload, { visibility: Visibility.private(["payroll"]) });
 */
export const Visibility = {
  /** Every agent. */
  public: (): Visibility => PUBLIC,
  /** The named agents. */
  private: (agents: readonly string[]): Visibility => ({
    kind: "private",
    agents: checkNames(agents, "the agents of Visibility.private()"),
  }),
  /** Agents whose identity has this `tenantId`. */
  tenant: (tenantId: string): Visibility => ({
    kind: "tenant",
    tenantId: checkName(tenantId, "The id of Visibility.tenant()"),
  }),
  /** Agents whose identity has every one of these labels. */
  labelled(labels: readonly string[]): Visibility {
    const checked = checkNames(labels, "the labels of Visibility.labelled()");
    if (checked.length > 0) return { kind: "labelled", labels: checked };
    throw invalidArgument(
      "Visibility.labelled() needs a label. For everyone, use Visibility.public().",
    );
  },
  /**
   * No agent until `delay` after publication, then as `then` says (public by default). An output
   * with `"inherit"` does not start the embargo again.
   */
  after: (delay: Duration, then: Visibility = PUBLIC): Visibility => ({
    kind: "after",
    delayMs: toMillis(delay, "The delay of Visibility.after()"),
    next: checkVisibility(then),
  }),
} as const;

/** A checked copy of a visibility that a user gave. */
export function checkVisibility(value: unknown): Visibility {
  const given = value as Visibility | undefined;
  switch (given?.kind) {
    case "public":
      return PUBLIC;
    case "private":
      return Visibility.private(given.agents);
    case "tenant":
      return Visibility.tenant(given.tenantId);
    case "labelled":
      return Visibility.labelled(given.labels);
    case "after":
      return Visibility.after(given.delayMs, given.next ?? null);
    case "all":
      checkCount(given.of?.length, 'The number of parts of an "all" visibility');
      return { kind: "all", of: given.of.map(checkVisibility) };
    default:
      throw invalidArgument(
        `${show(value)} is no visibility. Use Visibility.public(), .private(), .tenant(), .labelled() or .after().`,
      );
  }
}

/** An agent, as far as visibility is concerned. */
interface Viewer {
  readonly name: string;
  readonly identity: Identity;
}

/**
 * How long after publication an agent may first see an artifact: 0, an embargo, or `Infinity` for
 * never. Every path from the board to an agent asks here, and what is not understood stays hidden.
 */
export function hiddenFor(visibility: Visibility, viewer: Viewer): number {
  return visibility.kind === "public" ? 0 : restrictedFor(visibility, viewer);
}

function restrictedFor(visibility: Visibility, viewer: Viewer): number {
  switch (visibility.kind) {
    case "private":
      return visibility.agents.includes(viewer.name) ? 0 : Infinity;
    case "tenant":
      return viewer.identity.tenantId !== undefined &&
        visibility.tenantId === viewer.identity.tenantId
        ? 0
        : Infinity;
    case "labelled":
      return visibility.labels.every((label) => viewer.identity.labels?.includes(label))
        ? 0
        : Infinity;
    case "after":
      return visibility.delayMs + hiddenFor(visibility.next, viewer);
    case "all":
      return visibility.of.reduce((longest, part) => Math.max(longest, hiddenFor(part, viewer)), 0);
    default:
      return Infinity;
  }
}

export function isVisible(
  artifact: { readonly visibility: Visibility; readonly createdAt: number },
  viewer: Viewer,
  now: number,
): boolean {
  const delay = hiddenFor(artifact.visibility, viewer);
  return delay === 0 || artifact.createdAt + delay <= now;
}

/** Visible only to those who may see all of `inputs`. Their embargoes have ended, so none carries over. */
export function inherit(inputs: readonly { readonly visibility: Visibility }[]): Visibility {
  const rules = new Map<string, Visibility>();
  const collect = (visibility: Visibility): void => {
    if (visibility.kind === "after") collect(visibility.next);
    else if (visibility.kind === "all") visibility.of.forEach(collect);
    else if (visibility.kind !== "public") rules.set(JSON.stringify(visibility), visibility);
  };
  for (const input of inputs) collect(input.visibility);
  const of = [...rules.values()];
  return of.length > 1 ? { kind: "all", of } : (of[0] ?? PUBLIC);
}

/** Whether two visibilities state the same rule, in whatever order they list its parts. */
export function isSameVisibility(a: Visibility, b: Visibility): boolean {
  return canonical(a) === canonical(b);
}

function canonical(visibility: Visibility): string {
  const set = (items: readonly string[]) => JSON.stringify([...new Set(items)].sort());
  switch (visibility.kind) {
    case "private":
      return `private ${set(visibility.agents)}`;
    case "labelled":
      return `labelled ${set(visibility.labels)}`;
    case "tenant":
      return `tenant ${visibility.tenantId}`;
    case "after":
      return `after ${visibility.delayMs} ${canonical(visibility.next)}`;
    case "all":
      return `all ${set(visibility.of.map(canonical))}`;
    default:
      return visibility.kind;
  }
}
