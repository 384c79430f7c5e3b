import type { ClaimTerms } from "../change.js";
import type { SharedBudget } from "../shared-budgets.js";
import { budgetsOfRunsStatement } from "./budgets.js";
import type { Statement } from "./pipeline.js";
import { watchedRunsStatement } from "./watchers.js";

export type ClaimTermRows = [
  budgets: { run: string; budget: SharedBudget }[],
  watched: { run: string; partial: boolean }[],
];

/** Returns the statements that read the terms on which a member claims some runs. */
export function claimTermsStatements(
  schema: string,
  member: string,
  runIds: readonly string[],
): Statement[] {
  return [budgetsOfRunsStatement(schema, runIds), watchedRunsStatement(schema, member, runIds)];
}

/** Turns the rows of those statements into a lookup by run id. */
export function claimTermsOf([budgetRows, watchedRows]: ClaimTermRows): (id: string) => ClaimTerms {
  const budgets = new Map<string, SharedBudget[]>();
  for (const { run, budget } of budgetRows) budgets.set(run, [...(budgets.get(run) ?? []), budget]);
  const watched = new Map(watchedRows.map((row) => [row.run, row]));
  return (id) => ({ budgets: budgets.get(id), watched: watched.get(id) });
}
