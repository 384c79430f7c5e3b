import type { Component } from "../../agent/component.js";
import { lastArrived, type StoredArtifact } from "../../board/artifact.js";
import type { DeadlockGuard } from "../lifecycle/deadlock-guard.js";
import type { Spans, TraceSpan } from "./spans.js";

/** What a hook is called about: a run's span, or else the artifacts whose trace the hook joins. */
export interface HookSubject {
  readonly span?: TraceSpan;
  readonly agent?: string;
  readonly inputs?: readonly StoredArtifact[];
}

/** Calls one hook of a component, in a span if anyone collects spans. */
export type HookCaller = <T>(
  component: Component,
  hook: string,
  subject: HookSubject,
  call: () => T,
) => T;

export function createHookCaller(spans: Spans, guard: DeadlockGuard): HookCaller {
  return (component, hook, { span, agent, inputs = [] }, call) => {
    if (!spans.isEnabled()) return guard.call(call);
    return spans.within(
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
      () => guard.call(call),
    );
  };
}
