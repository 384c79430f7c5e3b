import type { Artifact } from "../board/artifact.js";
import { checkFunction, invalidArgument, suggest } from "../board/check.js";
import { show } from "../board/errors.js";
import type { AgentContext, RunContext } from "./context.js";

export type Awaitable<T> = T | Promise<T>;

/** What every component may have. */
export interface Component {
  /** Names the component in errors and traces. */
  readonly name?: string;
  /** Lower priorities run first, and equal ones in the order they were added. Default 0. */
  readonly priority?: number;
}

/**
 * Hooks around an agent's runs, added with `.withUtilities()`. An error in a hook before the commit
 * fails the attempt; one in `onPostPublish`, `onError` or `onTerminate` is logged. Hooks always get a
 * {@link RunContext}: say `AgentComponent<RunContext>` to have all its members typed as present.
 *
 * `.timeout()` covers the hooks before the commit. With `bestOf` they run once, around all the candidates.
 */
export interface AgentComponent<Context extends AgentContext = AgentContext & Partial<RunContext>>
  extends Component {
  /** Once for each agent, before its first run. If it throws, the next attempt calls it again. */
  onInitialize?(agent: { readonly name: string }): Awaitable<void>;
  /** May return the same artifacts with other payloads. */
  onPreConsume?(inputs: readonly Artifact[], ctx: Context): Awaitable<readonly Artifact[] | void>;
  /** May replace the input, or give the output and so skip the handler or engine and later `onPreEvaluate` hooks. */
  onPreEvaluate?(
    input: unknown,
    ctx: Context,
  ): Awaitable<{ input: unknown } | { output: unknown } | void>;
  /** Gets the parsed output before `where` and `validate` do, and may replace it. */
  onPostEvaluate?(output: unknown, ctx: Context): Awaitable<{ output: unknown } | void>;
  /** After the commit. Under `invoke`, only with `publishOutputs`. */
  onPostPublish?(artifacts: readonly Artifact[], ctx: Context): Awaitable<void>;
  /** After each failed attempt, but not a cancelled workflow's. */
  onError?(error: Error, ctx: Context): Awaitable<void>;
  /** Once, when an initialised agent is removed or the flock closes. */
  onTerminate?(agent: { readonly name: string }): Awaitable<void>;
}

export const AGENT_HOOKS = [
  "onInitialize",
  "onPreConsume",
  "onPreEvaluate",
  "onPostEvaluate",
  "onPostPublish",
  "onError",
  "onTerminate",
] as const;

/** Checks the `added` components, and returns them with the `current` ones, sorted by priority. */
export function withComponents<C extends Component>(
  current: readonly C[],
  added: readonly C[],
  hooks: readonly string[],
): C[] {
  for (const component of added) {
    const members = component as Record<string, unknown>;
    const unknownHook = Object.keys(members ?? {}).find(
      (key) => /^on[A-Z_]/.test(key) && !hooks.includes(key),
    );
    if (unknownHook)
      throw invalidArgument(
        `A component has no hook "${unknownHook}". ${suggest(unknownHook, hooks)}`,
      );
    const implemented = hooks.filter((hook) => members?.[hook] !== undefined);
    if (implemented.length === 0) {
      throw invalidArgument(
        `A component is an object with hooks (${hooks.join(", ")}), not ${show(component)}.`,
      );
    }
    for (const hook of implemented) checkFunction(members[hook], `A component's ${hook}`);
    if (!Number.isFinite(component.priority ?? 0)) {
      throw invalidArgument(
        `A component's priority must be a number, not ${show(component.priority)}.`,
      );
    }
  }
  return [...current, ...added].sort((a, b) => (a.priority ?? 0) - (b.priority ?? 0));
}
