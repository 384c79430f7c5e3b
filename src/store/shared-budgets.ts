/** Tokens and dollars. */
interface Cost {
  readonly tokens: number;
  readonly usd: number;
}

/** The budget of one `run()` on a board that processes share. It is plain JSON. */
export interface SharedBudget {
  /** The id of the artifact that the call published, or would have but for a repeated key. */
  readonly id: string;
  /** How error messages name it. */
  readonly name: string;
  readonly caps: { readonly runs?: number; readonly tokens?: number; readonly usd?: number };
}

/** What has been used of a budget. */
export interface Ledger {
  runs: number;
  spent: Cost;
  /** The most that each model call in flight may cost, by the id of its reservation. */
  readonly reserved: Record<string, Cost & { readonly member: string }>;
}

/** Puts work under budgets: the runs on some artifacts, or runs without inputs, by their ids. */
export interface BudgetScope {
  /** A new budget, which is stored along with its scope. */
  readonly opened?: SharedBudget;
  readonly budgetIds: readonly string[];
  readonly workIds: readonly string[];
}

/** Where a cluster keeps the budgets of calls. */
export interface BudgetStore {
  /** What a ledger calls this process. */
  readonly member: string;
  /** Like `Change.budgets`, outside a commit. */
  extend(scope: BudgetScope): Promise<void>;
  /**
   * Lets `edit` change the ledgers of those budgets that are still open, while no other process can.
   * What a dead member had reserved counts as spent. If `edit` returns false or throws, nothing is
   * written. Once an `operation` has been written, repeating it does nothing and resolves to true.
   */
  update(
    budgetIds: readonly string[],
    operation: string,
    edit: (budgets: readonly (SharedBudget & { readonly ledger: Ledger })[]) => boolean,
  ): Promise<boolean>;
  close(budgetId: string): Promise<void>;
}
