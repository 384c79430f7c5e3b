import type { Part, Reply } from "../wire/protocol.js";
import { callModel, type Session } from "./call.js";
import { historyItems, toToolRound } from "./history.js";
import { explainOverflow } from "./overflow.js";
import type { Plan } from "./plan.js";
import { userPrompt } from "./prompt.js";
import { afterResults, type FinishedRound, formatOf, type Round, roundItems } from "./round.js";
import { readCall } from "./run-tool.js";
import { userItem } from "./user-item.js";

/** Calls `send` with one plan after another, until the server takes one. */
export type FindRoute = (send: (plan: Plan) => Promise<Reply>) => Promise<Reply>;

/**
 * What one evaluation has said to its model. From the first reply on it is only ever appended to,
 * since providers sign reasoning over all that precedes it.
 */
export class Conversation {
  readonly #rounds: FinishedRound[] = [];
  /** How many of them this model made. Those of an engine that it took over from do not count towards `maxSteps`. */
  ownRounds = 0;
  #plan: Plan | undefined;
  #prompt: readonly Part[] = [];
  /** The items of the earlier turns. */
  #history: readonly unknown[] = [];
  #format: string | undefined;
  #items: unknown[] = [];
  /** The index of the first item after the finished rounds. */
  #openFrom = 0;
  #hasAskedToFinish = false;

  constructor(
    private readonly session: Session,
    private readonly findRoute: FindRoute,
  ) {}

  /** Known from the first call of `nextReply`. */
  get plan(): Plan {
    return this.#plan as Plan;
  }

  async nextReply(): Promise<Reply> {
    const { session } = this;
    try {
      const reply = await (this.#plan ? this.#send() : this.#begin());
      this.#items.push(...reply.items);
      this.#noteReply(reply);
      return reply;
    } catch (error) {
      throw explainOverflow(error, session, this.#rounds);
    }
  }

  /** Tells the model what to correct: as the result of its call of the answer tool, or else in a message. */
  complain(text: string, answerCallId: string | undefined): void {
    const { plan } = this;
    if (answerCallId === undefined) this.#items.push(userItem(this.session.model, plan, [text]));
    else this.#items.push(...plan.protocol.resultItems([{ id: answerCallId, text, failed: true }]));
    this.#notePrompt([text]);
  }

  /** The record of the last reply, which calls tools. */
  toRound({ text, calls }: Reply): Round {
    const { plan } = this;
    return {
      model: this.session.model.id,
      format: this.#formatOfPlan(),
      items: JSON.stringify(this.#items.slice(this.#openFrom)),
      text,
      calls: calls.map((call) => readCall(plan, call)),
      ...(this.#rounds.length === 0 && { prompt: { mode: plan.mode, parts: this.#prompt } }),
    };
  }

  /** Adds a round, be it new or recorded. Both take this one way, so that a resumed request is the same. */
  addRound(round: FinishedRound): void {
    this.#rounds.push(round);
    if (round.model === this.session.model.id) this.ownRounds++;
    if (!this.#plan) return;
    this.#items.length = this.#openFrom;
    this.#appendRound(round, this.#rounds.length - 1);
  }

  /** Gives the finished rounds to later turns. */
  keepRounds(): void {
    const { session } = this;
    const rounds = this.#rounds.filter(({ calls }) => calls.length > 0);
    session.request.keepRounds?.(rounds.map((round) => toToolRound(session, round)));
  }

  async #begin(): Promise<Reply> {
    const { request, model } = this.session;
    const recorded = this.#rounds[0]?.prompt;
    try {
      return await this.findRoute((plan) => {
        this.#plan = plan;
        this.#format = undefined;
        this.#hasAskedToFinish = false;
        this.#prompt =
          recorded?.mode === plan.mode ? recorded.parts : userPrompt(request, plan.mode);
        this.#history = historyItems(this.session, plan);
        this.#items = [...this.#history, userItem(model, plan, this.#prompt)];
        this.#openFrom = this.#items.length;
        for (const [number, round] of this.#rounds.entries()) this.#appendRound(round, number);
        return this.#send();
      });
    } finally {
      if (this.ownRounds === 0) this.#notePrompt(this.#prompt, this.#plan?.system);
    }
  }

  #send(): Promise<Reply> {
    const { session, plan } = this;
    const { answerAtLimit, maxSteps } = session.model.settings;
    if (!answerAtLimit || this.ownRounds < maxSteps) return callModel(session, plan, this.#items);
    if (!this.#hasAskedToFinish) this.#askToFinish();
    // The tools stay in the request, because signed reasoning depends on them.
    const fixedFields = { ...plan.fixedFields, tool_choice: plan.protocol.noToolChoice };
    return callModel(session, { ...plan, fixedFields }, this.#items);
  }

  #askToFinish(): void {
    const { plan } = this;
    const form = plan.answerTool
      ? `with the JSON object that you would have given to "${plan.answerTool}", as text`
      : "with your answer";
    const text = `You cannot call any more tools. Reply now ${form}, from what you have found so far.`;
    this.#items.push(...afterResults(this.session.model, plan, "I have read the results.", [text]));
    this.#hasAskedToFinish = true;
    this.#notePrompt([text]);
  }

  #appendRound(round: FinishedRound, number: number): void {
    const { model } = this.session;
    this.#items.push(...roundItems(model, this.plan, this.#formatOfPlan(), round, number));
    this.#openFrom = this.#items.length;
  }

  /** Made on demand, since most evaluations have no rounds. */
  #formatOfPlan(): string {
    this.#format ??= formatOf(this.session.model, this.plan, [...this.#history, ...this.#prompt]);
    return this.#format;
  }

  #notePrompt(parts: readonly Part[], system?: string): void {
    const { request, model } = this.session;
    const { redactor } = model.connection;
    request.loopSteps?.note?.({
      type: "prompt",
      agent: request.agent.name,
      model: model.id,
      ...(system !== undefined && { system: redactor.text(system) }),
      text: redactor.text(parts.filter((part) => typeof part === "string").join("\n")),
    });
  }

  #noteReply({ text, calls }: Reply): void {
    const { request, model } = this.session;
    const { redactor } = model.connection;
    request.loopSteps?.note?.({
      type: "reply",
      agent: request.agent.name,
      model: model.id,
      text: redactor.text(text),
      calls: calls.map((call) => ({
        id: call.id,
        tool: this.plan.tools.get(call.name)?.tool.name ?? call.name,
        arguments: redactor.text(call.arguments ?? ""),
      })),
    });
  }
}
