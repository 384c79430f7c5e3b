import { createHash } from "node:crypto";
import { isPlain } from "../../util/copy.js";
import type { OutputMode } from "../engine.js";
import type { Media } from "../media.js";
import type { Part, ToolCall } from "../wire/protocol.js";
import type { Model } from "./call.js";
import type { Plan, PlannedTool } from "./plan.js";
import { renumberLabels, withLabels } from "./render.js";
import { shownText, type ToolOutcome } from "./tool-outcome.js";
import { userItem } from "./user-item.js";
import { wireName } from "./wire-name.js";

/** A reply that calls tools, as it is recorded. Any engine can go on from it, in any process. */
export interface Round {
  readonly model: string;
  /** Only a request with the same {@link formatOf} can take `items`. */
  readonly format: string;
  /** The reply in its protocol's own items, after any repairs that led to it. JSON text keeps them exactly as they came. */
  readonly items: string;
  readonly text: string;
  readonly calls: readonly RoundCall[];
  /** In the first round: the first user message, which a later attempt might word differently. */
  readonly prompt?: { readonly mode: OutputMode; readonly parts: readonly Part[] };
}

export interface RoundCall extends ToolCall {
  /** The agent's name for the tool, and its place among the tools of that name. Absent if there is no such tool. */
  readonly tool?: { readonly name: string; readonly index: number };
  /** The arguments in the shape of the tool's schema, not yet parsed by it. */
  readonly input?: unknown;
  /** Why the call cannot be run. */
  readonly problem?: string;
}

export interface FinishedRound extends Round {
  /** One for each call. */
  readonly outcomes: readonly ToolOutcome[];
}

/** All that must be unchanged for a provider to take back its own items, with their signatures and reasoning. */
export function formatOf(model: Model, plan: Plan, opening: readonly unknown[]): string {
  const { protocol, system, fixedFields } = plan;
  const format = `${model.id} ${protocol.api}`;
  if (!protocol.signsRequest) return format;
  const signed = [system, fixedFields.tools, opening, model.settings.maxToolResultBytes];
  return `${format} ${createHash("sha256").update(JSON.stringify(signed)).digest("base64")}`;
}

/** A round as items of a conversation. One in another `format` is rewritten, and loses its reasoning. */
export function roundItems(
  model: Model,
  plan: Plan,
  format: string,
  round: FinishedRound,
  number: number,
): unknown[] {
  const isOwn = round.format === format;
  if (round.calls.length === 0) return isOwn ? JSON.parse(round.items) : [];
  const calls = isOwn ? round.calls : rewriteCalls(plan, round, number);
  const reply = isOwn ? JSON.parse(round.items) : plan.protocol.callItems(round.text, calls);
  return [...reply, ...resultItems(model, plan, calls, round.outcomes)];
}

/** A user message after the results of tools. Some providers want a reply in between. */
export function afterResults(model: Model, plan: Plan, reply: string, parts: Part[]): unknown[] {
  const message = userItem(model, plan, parts);
  return model.service.provider.repliesAfterTools
    ? [plan.protocol.assistantItem(reply), message]
    : [message];
}

function resultItems(
  model: Model,
  plan: Plan,
  calls: readonly ToolCall[],
  outcomes: readonly ToolOutcome[],
): unknown[] {
  const attached: Media[] = [];
  const results = outcomes.map((outcome, index) => {
    const shown = shownText(outcome, model.settings.maxToolResultBytes);
    const text = outcome.attached ? renumberLabels(shown, attached.length) : shown;
    attached.push(...(outcome.attached ?? []));
    return { id: (calls[index] as ToolCall).id, text, failed: outcome.failed };
  });
  const items = plan.protocol.resultItems(results);
  if (attached.length === 0) return items;
  // Not every protocol takes media inside a tool's result.
  const reply = "I will look at the attachments.";
  return [...items, ...afterResults(model, plan, reply, withLabels(attached))];
}

function rewriteCalls(plan: Plan, { calls }: Round, number: number): ToolCall[] {
  return calls.map((call, index) => ({
    id: portableId("c", number, index),
    name: plannedTool(plan, call.tool)?.wire.name ?? wireName(call.name || "unknown"),
    arguments: isJsonObject(call.arguments) ? call.arguments : "{}",
  }));
}

/** Nine letters and digits are the one form of id that every provider takes. */
export function portableId(letter: string, round: number, call: number): string {
  return letter + [round, call].map((count) => count.toString(36).padStart(4, "0")).join("");
}

export function plannedTool(plan: Plan, wanted: RoundCall["tool"]): PlannedTool | undefined {
  const named = [...plan.tools.values()].filter(({ tool }) => tool.name === wanted?.name);
  return named[wanted?.index ?? 0];
}

function isJsonObject(text: string): boolean {
  try {
    return isPlain(JSON.parse(text));
  } catch {
    return false;
  }
}
