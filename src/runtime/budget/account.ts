import { checkCount, checkOptions, invalidArgument } from "../../board/check.js";
import { BudgetError, show } from "../../board/errors.js";
import { wokenOrAborted } from "../../util/abort.js";

/**
 * A cap on work. What it refuses becomes a dead letter.
 *
 * Before each model call, the flock reserves an estimate of its input, plus `maxOutputTokens`.
 * Without that setting it reserves 4,096 output tokens, or the longest reply so far if that is
 * more.
 *
 * - The call is refused if the cap is reached, or if its input would take the spending past the
 *   cap.
 * - It starts if all that is spent and reserved fits under the cap.
 * - Otherwise it waits, in its slot, for other calls to end. When none is left, it starts alone.
 *
 * A call that reports no usage is charged at an estimate. If its counts arrive after the attempt
 * has ended, they replace the estimate in budgets and reports, but not in the run's stored record.
 */
export interface Budget {
  /**
   * Exact. A run counts once, however many attempts or candidates it has. Each `invoke` and
   * `flock.retry` counts as a run.
   */
  runs?: number;
  /** Input and output together. */
  tokens?: number;
  /** Needs a price for each model used. */
  usd?: number;
}

export interface Amount {
  readonly tokens: number;
  readonly usd: number;
}

const UNITS = ["tokens", "usd"] as const;

/** What has been spent and set aside under one {@link Budget}. */
export class Account {
  caps = { runs: Infinity, tokens: Infinity, usd: Infinity };
  /** How many runs have been counted. */
  runs = 0;
  readonly #spent = { tokens: 0, usd: 0 };
  readonly #reserved = { tokens: 0, usd: 0 };
  #calls = 0;
  readonly #waiters = new Set<() => void>();
  /** How error messages name the budget. */
  readonly name: string;

  constructor(name: string, budget: Budget = {}) {
    this.name = name;
    this.set(budget);
  }

  get capsCalls(): boolean {
    return this.caps.tokens !== Infinity || this.caps.usd !== Infinity;
  }

  set(budget: Budget): void {
    checkOptions(budget, ["runs", "tokens", "usd"], "budget");
    const { runs = Infinity, tokens = Infinity, usd = Infinity } = budget;
    if (typeof usd !== "number" || !(usd >= 0))
      throw invalidArgument(`budget.usd must be a number of dollars, not ${show(usd)}.`);
    this.caps = {
      runs: checkCount(runs, "budget.runs", 0),
      tokens: checkCount(tokens, "budget.tokens", 0),
      usd,
    };
    this.#wake();
  }

  checkRun(): void {
    if (this.runs >= this.caps.runs) throw this.#refusal("runs", this.runs);
  }

  /**
   * Whether a model call that costs between `least` and `most` may start now. If not, it has to wait
   * for other calls to end. Throws if it can never start. With no other call in flight it needs room
   * only for `least`, so that the end of a budget can be used.
   */
  admits(least: Amount, most: Amount): boolean {
    for (const unit of UNITS) {
      const spent = this.#spent[unit];
      if (spent >= this.caps[unit] || spent + least[unit] > this.caps[unit])
        throw this.#refusal(unit, spent);
    }
    return (
      this.#calls === 0 ||
      UNITS.every(
        (unit) => this.#spent[unit] + this.#reserved[unit] + most[unit] <= this.caps[unit],
      )
    );
  }

  reserve(most: Amount): void {
    this.#calls++;
    for (const unit of UNITS) this.#reserved[unit] += most[unit];
  }

  release(most: Amount): void {
    this.#calls--;
    for (const unit of UNITS) this.#reserved[unit] -= most[unit];
    this.#wake();
  }

  spend(used: Amount): void {
    for (const unit of UNITS) this.#spent[unit] += used[unit];
    // A late report may give back a part of an estimate.
    if (used.tokens < 0 || used.usd < 0) this.#wake();
  }

  /** Resolves when room may have come free, or `signal` aborts. */
  changed(signal: AbortSignal): Promise<void> {
    return wokenOrAborted(this.#waiters, signal);
  }

  #wake(): void {
    for (const wake of this.#waiters) wake();
  }

  #refusal(unit: keyof Budget, spent: number): BudgetError {
    return new BudgetError(
      `${this.name} has no room left: budget.${unit} is ${this.caps[unit]}, of which ${+spent.toFixed(6)} is used. Raise it, then call flock.retry(runId).`,
    );
  }
}
