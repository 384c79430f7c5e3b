import { NONE } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import {
  addUsage,
  NO_USAGE,
  negateEstimate,
  type ReportedUsage,
  type Usage,
} from "../../board/usage.js";
import type { ModelCall, Reservation } from "../../engine/engine.js";
import type { Subject } from "../events/events.js";
import { Account, type Amount, type Budget } from "./account.js";
import { amountOf, guessTokens, toUsage } from "./call-usage.js";
import type { ClusterBudgets } from "./cluster-budgets.js";
import type { Price } from "./prices.js";

/** Reserved for the reply of a call without `maxOutputTokens`, until a longer reply has been seen. */
const ASSUMED_OUTPUT_TOKENS = 4096;

/** What the meter needs of an attempt. */
interface MeteredAttempt {
  readonly job: { readonly id: string };
  readonly subject: Subject;
  readonly signal: AbortSignal;
  readonly ended: boolean;
  usage: Usage | undefined;
  throwIfAborted(): void;
  onEnd(cleanup: () => void): void;
}

interface Parts {
  readonly budget: Budget | undefined;
  readonly prices: ReadonlyMap<string, Price>;
  /** The pending `run()` and `stream()` calls, which may have budgets of their own. */
  readonly calls: { readonly withBudget: number; accountsOf(subject: Subject): Account[] };
  /** Present on a board that processes share, where the budgets of calls are in the store. */
  readonly clusterBudgets: ClusterBudgets | undefined;
  /** Puts usage into the reports though no commit carries it. */
  reportUsage(subject: Subject, usage: Usage): void;
}

/** Keeps runs and model calls within the flock's budget and those of `run()` calls, and prices them. */
export class Meter {
  readonly #account: Account;
  #longestOutput = ASSUMED_OUTPUT_TOKENS;

  constructor(private readonly parts: Parts) {
    this.#account = new Account("The flock's budget", parts.budget);
  }

  setBudget(budget: Budget): void {
    this.#account.set(budget);
  }

  /** Counts a run against every budget over it, or against none if one refuses. Returns a promise only if the store has to be asked. */
  countRun(attempt: MeteredAttempt): Promise<void> | undefined {
    const { calls, clusterBudgets } = this.parts;
    const own = this.#account;
    if (own.caps.runs !== Infinity || calls.withBudget > 0) {
      const ofCalls = this.#accountsOfCalls(attempt);
      for (const account of [own, ...ofCalls]) account.checkRun();
      for (const account of ofCalls) account.runs++;
    }
    // Also without a cap, since `setBudget` can set one later.
    own.runs++;
    return clusterBudgets && this.#countInCluster(clusterBudgets, attempt);
  }

  #countInCluster(budgets: ClusterBudgets, attempt: MeteredAttempt): Promise<void> | undefined {
    const shared = budgets.over(attempt.subject).filter(({ caps }) => "runs" in caps);
    if (shared.length === 0) return undefined;
    return budgets.countRun(shared, attempt.job.id).catch((error: unknown) => {
      this.#account.runs--;
      throw error;
    });
  }

  async reserve(attempt: MeteredAttempt, call: ModelCall): Promise<Reservation> {
    const accounts = [this.#account, ...this.#accountsOfCalls(attempt)];
    const { clusterBudgets } = this.parts;
    const shared = (clusterBudgets?.over(attempt.subject) ?? NONE).filter(
      ({ caps }) => "tokens" in caps || "usd" in caps,
    );
    const price = this.parts.prices.get(call.model);
    if (!price && [...accounts, ...shared].some(({ caps }) => Number.isFinite(caps.usd))) {
      throw new FlockError(
        "invalid_definition",
        `A usd budget needs the price of "${call.model}". Add it: new Flock({ prices: { "${call.model}": { input, output } } }), in dollars per million tokens.`,
        { retryable: false },
      );
    }
    const capped = shared.length > 0 || accounts.some(({ capsCalls }) => capsCalls);
    const inputTokens = capped ? call.estimateInputTokens() : 0;
    const least = estimate(inputTokens, 0, price);
    let most: Amount;
    for (;;) {
      attempt.throwIfAborted();
      const outputTokens = capped ? (call.maxOutputTokens ?? this.#longestOutput) : 0;
      most = estimate(inputTokens, outputTokens, price);
      // Every account is asked, because one that can never admit the call throws.
      const full = accounts.filter((account) => !account.admits(least, most))[0];
      if (!full) break;
      await full.changed(attempt.signal);
    }
    for (const account of accounts) account.reserve(most);
    const chargeShared =
      shared.length === 0
        ? undefined
        : await clusterBudgets
            ?.reserve(shared, least, most, attempt.signal)
            .catch((error: unknown) => {
              for (const account of accounts) account.release(most);
              throw error;
            });
    if (chargeShared && attempt.signal.aborted) {
      chargeShared({ tokens: 0, usd: 0 });
      for (const account of accounts) account.release(most);
      attempt.throwIfAborted();
    }

    const hadEnded = attempt.ended;
    /** What the call was charged when its attempt ended before it did. */
    let provisional: Usage | undefined;
    let settled = false;
    const usageOf = (reported: ReportedUsage | undefined) =>
      toUsage(reported, price, () => guessTokens(call, this.#longestOutput));
    const charge = (usage: Usage) => {
      chargeShared?.(amountOf(usage));
      for (const account of accounts) {
        account.spend(amountOf(usage));
        if (!provisional) account.release(most);
      }
    };

    // The provider bills a call that was stopped. Also, an engine that never settles must not block all later calls.
    attempt.onEnd(() => {
      if (settled) return;
      const usage = usageOf({ incomplete: true });
      charge(usage);
      provisional = usage;
      if (hadEnded) this.parts.reportUsage(attempt.subject, usage);
      else attempt.usage = addUsage(attempt.usage, usage);
    });

    return {
      settle: (reported) => {
        if (settled) return;
        settled = true;
        if (provisional && !reported) return;
        const usage = usageOf(reported);
        this.#longestOutput = Math.max(this.#longestOutput, usage.outputTokens);
        if (!provisional) {
          charge(usage);
          attempt.usage = addUsage(attempt.usage, usage);
          return;
        }
        const estimated = provisional.estimated && negateEstimate(provisional.estimated);
        const correction = addUsage(usage, { ...NO_USAGE, calls: -1, estimated });
        charge(correction);
        this.parts.reportUsage(attempt.subject, correction);
      },
    };
  }

  #accountsOfCalls({ subject }: MeteredAttempt): readonly Account[] {
    return this.parts.clusterBudgets ? NONE : this.parts.calls.accountsOf(subject);
  }
}

function estimate(inputTokens: number, outputTokens: number, price: Price | undefined): Amount {
  const inputPrice = Math.max(price?.input ?? 0, price?.cacheWrite ?? 0);
  return {
    tokens: inputTokens + outputTokens,
    usd: (inputTokens * inputPrice + outputTokens * (price?.output ?? 0)) / 1e6,
  };
}
