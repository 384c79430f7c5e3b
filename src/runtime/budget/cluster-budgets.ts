import { NONE } from "../../board/artifact.js";
import type { QueuedRun } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import type { BudgetScope, BudgetStore, Ledger, SharedBudget } from "../../store/shared-budgets.js";
import { sleep } from "../../util/alarm.js";
import { addTo, type Multimap, removeFrom } from "../../util/multimap.js";
import { idsOf } from "../commit/records.js";
import { type Subject, subjectOf } from "../events/events.js";
import { Account, type Amount } from "./account.js";

const [FIRST_PAUSE, LONGEST_PAUSE] = [10, 250];

interface Parts {
  readonly store: BudgetStore;
  logError(what: string, thrown: unknown): void;
}

/** Releases what a model call has reserved, if it has not yet, and adds to what is spent. */
export type Charge = (used: Amount) => void;

/**
 * The budgets of `run()` calls on a board that processes share. Their ledgers are in the store, and
 * each decision is made by an `Account` that is built from a ledger while the store has it locked.
 */
export class ClusterBudgets {
  /** The budgets over the runs that this process has claimed, by the ids in their subjects. */
  readonly #bySubject: Multimap<string, readonly SharedBudget[]> = new Map();
  /** The same, by the origins of those runs. */
  readonly #byOrigin: Multimap<string, readonly SharedBudget[]> = new Map();
  /** Charges that are on their way to the store. */
  readonly #charging = new Set<Promise<unknown>>();

  constructor(private readonly parts: Parts) {}

  /** Notes the budgets over a claimed run, until the returned function is called. */
  track(run: QueuedRun, budgets: readonly SharedBudget[]): () => void {
    const subject = subjectOf(run.id, idsOf(run.inputs));
    const origins = [
      run.originId ?? [],
      run.inputs.flatMap(({ origin }) => origin?.id ?? []),
    ].flat();
    for (const id of subject) addTo(this.#bySubject, id, budgets);
    for (const id of origins) addTo(this.#byOrigin, id, budgets);
    return () => {
      for (const id of subject) removeFrom(this.#bySubject, id, budgets);
      for (const id of origins) removeFrom(this.#byOrigin, id, budgets);
    };
  }

  over(subject: Subject): readonly SharedBudget[] {
    return budgetsIn(this.#bySubject, subject);
  }

  /** The budgets under which a change's new work comes. `account` is that of the call which publishes it, if any. */
  scopeOf(
    { run, during, artifacts = NONE, queue = NONE }: Change,
    account?: Account,
  ): BudgetScope | undefined {
    const [first] = artifacts;
    if (account && first) return opening(first.id, account, [first.id]);
    if (this.#bySubject.size === 0) return undefined;
    const maker = run ?? (first && during);
    const budgets = maker
      ? this.over(subjectOf(maker.id, maker.inputs))
      : budgetsIn(this.#byOrigin, [first?.origin?.id ?? ""]);
    if (budgets.length === 0) return undefined;
    const instructed = queue.flatMap(({ id, inputs }) => (inputs.length === 0 ? id : []));
    return {
      budgetIds: budgets.map(({ id }) => id),
      workIds: [...idsOf(artifacts), ...instructed],
    };
  }

  /** Puts work that is under way under the budget of a call that has repeated an idempotency key. */
  open(id: string, account: Account, workIds: readonly string[]): Promise<void> {
    return this.parts.store.extend(opening(id, account, workIds));
  }

  /** Never rejects. */
  close(id: string): Promise<void> {
    const { store, logError } = this.parts;
    return store
      .close(id)
      .catch((thrown) => logError("Ending the budget of a call failed", thrown));
  }

  /** Counts a run against all of `budgets`, or against none if one refuses. A run that is taken over counts once. */
  async countRun(budgets: readonly SharedBudget[], runId: string): Promise<void> {
    await this.#update(budgets, `count ${runId}`, (open) => {
      for (const budget of open) accountOf(budget).checkRun();
      for (const { ledger } of open) ledger.runs++;
      return true;
    });
  }

  /** Waits until all of `budgets` admit a model call, and sets `most` aside in each. */
  async reserve(
    budgets: readonly SharedBudget[],
    least: Amount,
    most: Amount,
    signal: AbortSignal,
  ): Promise<Charge> {
    const { store, logError } = this.parts;
    const id = crypto.randomUUID();
    const tryReserve = () =>
      this.#update(budgets, id, (open) => {
        // Every account is asked, because one that can never admit the call throws.
        if (open.filter((budget) => !accountOf(budget).admits(least, most)).length > 0)
          return false;
        for (const { ledger } of open) ledger.reserved[id] = { ...most, member: store.member };
        return true;
      });
    await this.charged();
    for (let pause = FIRST_PAUSE; !(await tryReserve()); pause = Math.min(2 * pause, LONGEST_PAUSE))
      await sleep(pause, signal);

    return (used) => {
      const charging = this.#update(budgets, crypto.randomUUID(), (open) => {
        for (const { ledger } of open) {
          const { tokens, usd } = ledger.spent;
          ledger.spent = { tokens: tokens + used.tokens, usd: usd + used.usd };
          delete ledger.reserved[id];
        }
        return true;
      })
        .catch((thrown) => logError("Charging a model call to a budget failed", thrown))
        .finally(() => this.#charging.delete(charging));
      this.#charging.add(charging);
    };
  }

  /** Resolves when the charges made so far have reached the store. */
  async charged(): Promise<void> {
    await Promise.all(this.#charging);
  }

  #update(
    budgets: readonly SharedBudget[],
    operation: string,
    edit: Parameters<BudgetStore["update"]>[2],
  ): Promise<boolean> {
    return this.parts.store.update(
      budgets.map(({ id }) => id),
      operation,
      edit,
    );
  }
}

function budgetsIn(
  map: Multimap<string, readonly SharedBudget[]>,
  keys: readonly string[],
): readonly SharedBudget[] {
  if (map.size === 0) return NONE;
  const lists = new Set(keys.flatMap((key) => [...(map.get(key) ?? NONE)]));
  return [...new Map([...lists].flat().map((budget) => [budget.id, budget])).values()];
}

function opening(id: string, { name, caps }: Account, workIds: readonly string[]): BudgetScope {
  const finite = Object.fromEntries(Object.entries(caps).filter(([, cap]) => cap !== Infinity));
  return { opened: { id, name, caps: finite }, budgetIds: [id], workIds };
}

function accountOf({ name, caps, ledger }: SharedBudget & { readonly ledger: Ledger }): Account {
  const account = new Account(name, caps);
  account.runs = ledger.runs;
  account.spend(ledger.spent);
  for (const most of Object.values(ledger.reserved)) account.reserve(most);
  return account;
}
