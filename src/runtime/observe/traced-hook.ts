import type { Component } from "../../agent/component.js";
import { lastArrived, type StoredArtifact } from "../../board/artifact.js";
import type { Runtime } from "../runtime.js";
import type { TraceSpan } from "./spans.js";

/** What a hook is called about: a run's span, or else the artifacts whose trace it joins. */
export interface HookSubject {
  readonly span?: TraceSpan;
  readonly agent?: string;
  readonly inputs?: readonly StoredArtifact[];
}

/** Calls a component's hook, in a span if anyone collects them. */
export function tracedHook<T>(
  runtime: Runtime,
  component: Component,
  hook: string,
  { span, agent, inputs = [] }: HookSubject,
  work: () => T,
): T {
  if (!runtime.spans.enabled) return runtime.asWork(work);
  return runtime.spans.within(
    `${hook} ${component.name ?? "component"}`,
    {
      parent: span ?? "root",
      inputs,
      service: "component",
      shared: {
        "gen_ai.agent.name": agent,
        "gen_ai.conversation.id": lastArrived(inputs)?.correlationId,
      },
      attributes: { "flock.component": component.name },
    },
    () => runtime.asWork(work),
  );
}
