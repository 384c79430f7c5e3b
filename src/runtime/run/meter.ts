import { FlockError } from "../../board/errors.js";
import { addUsage, NO_USAGE, type TokenUsage, type Usage } from "../../board/usage.js";
import type { ModelCall, Reservation } from "../../engine/engine.js";
import type { Runtime } from "../runtime.js";
import type { Attempt } from "./attempt.js";
import { Account, type Amount } from "./budget.js";
import { costOf, type Price } from "./prices.js";

/** Set aside for the reply of a call without `maxOutputTokens`, until a longer one has been seen. */
const ASSUMED_OUTPUT_TOKENS = 4096;

/** Holds runs and model calls to the flock's budget and those of `run()` calls, and prices them. */
export class Meter {
  readonly account: Account;
  readonly #runtime: Runtime;
  #longestOutput = ASSUMED_OUTPUT_TOKENS;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.account = new Account("The flock's budget", runtime.settings.budget);
  }

  /** Counts a run against every budget over it, or against none if one refuses. */
  countRun(attempt: Attempt): void {
    this.account.checkRun();
    if (this.#runtime.watches.budgeted > 0) {
      const accounts = this.#runtime.watches.accountsOf(attempt.subject);
      for (const account of accounts) account.checkRun();
      for (const account of accounts) account.countRun();
    }
    this.account.countRun();
  }

  async reserve(attempt: Attempt, call: ModelCall): Promise<Reservation> {
    const accounts = [this.account, ...this.#runtime.watches.accountsOf(attempt.subject)];
    const price = this.#runtime.settings.prices.get(call.model);
    if (!price && accounts.some(({ caps }) => caps.usd !== Infinity)) {
      throw new FlockError(
        "invalid_definition",
        `A usd budget needs the price of "${call.model}". Add it: new Flock({ prices: { "${call.model}": { input, output } } }), in dollars per million tokens.`,
        { retryable: false },
      );
    }
    const capped = accounts.some(({ capsCalls }) => capsCalls);
    const inputTokens = capped ? call.estimateInputTokens() : 0;
    const least = estimate(inputTokens, 0, price);
    let most: Amount;
    for (;;) {
      attempt.throwIfAborted();
      most = estimate(
        inputTokens,
        capped ? (call.maxOutputTokens ?? this.#longestOutput) : 0,
        price,
      );
      const full = accounts.filter((account) => !account.admits(least, most))[0];
      if (!full) break;
      await full.changed(attempt.signal);
    }
    for (const account of accounts) account.reserve(most);

    const holders = [...accounts];
    const release = () => {
      for (const account of holders.splice(0)) account.release(most);
    };
    // An engine that never settles must not hold up all later calls.
    if (attempt.ended) release();
    else attempt.cleanups = [...(attempt.cleanups ?? []), release];

    let settled = false;
    return {
      settle: (tokens) => {
        if (settled) return;
        settled = true;
        const usage = toUsage(tokens, price);
        this.#longestOutput = Math.max(this.#longestOutput, usage.outputTokens);
        for (const account of accounts)
          account.spend({ tokens: usage.inputTokens + usage.outputTokens, usd: usage.usd ?? 0 });
        release();
        if (attempt.ended) this.countUnrecorded(attempt, usage);
        else attempt.usage = addUsage(attempt.usage, usage);
      },
    };
  }

  /** Keeps usage in the reports though no commit carries it: the run was cancelled, or the reply came late. */
  countUnrecorded(attempt: Attempt, usage: Usage | undefined): void {
    if (!usage) return;
    const { reporter, watches } = this.#runtime;
    reporter.observe({ usage });
    for (const { tally } of watches.covering(attempt.subject)) tally.count({ usage });
  }
}

function estimate(inputTokens: number, outputTokens: number, price: Price | undefined): Amount {
  const inputPrice = Math.max(price?.input ?? 0, price?.cacheWrite ?? 0);
  return {
    tokens: inputTokens + outputTokens,
    usd: (inputTokens * inputPrice + outputTokens * (price?.output ?? 0)) / 1e6,
  };
}

function toUsage(given: Partial<TokenUsage> | undefined, price: Price | undefined): Usage {
  if (!given) return { ...NO_USAGE, calls: 1 };
  const count = (tokens: number | undefined) => (Number.isFinite(tokens) ? (tokens as number) : 0);
  const tokens = {
    inputTokens: count(given.inputTokens),
    outputTokens: count(given.outputTokens),
    cachedTokens: count(given.cachedTokens),
    cacheWriteTokens: count(given.cacheWriteTokens),
    reasoningTokens: count(given.reasoningTokens),
  };
  return { calls: 1, ...tokens, usd: price ? costOf(tokens, price) : null };
}
