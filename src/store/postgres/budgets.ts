/*
 * The table `budgets` has a row for each pending `run()` with a budget. `budget_work` lists the
 * artifacts and runs that come under each, and the operations that its ledger has had. A budget
 * outlives a caller that dies, so that the work which goes on stays capped.
 */
import { NONE } from "../../board/artifact.js";
import type { Change } from "../change.js";
import type { BudgetScope, BudgetStore, Ledger, SharedBudget } from "../shared-budgets.js";
import { COMMIT, type Database } from "./database.js";
import { type Statement, sql } from "./pipeline.js";

const UNUSED: Ledger = { runs: 0, spent: { tokens: 0, usd: 0 }, reserved: {} };

type LedgerRow = { budget: SharedBudget; ledger: Ledger };

export function postgresBudgets(getDb: () => Database, member: string): BudgetStore {
  return {
    member,
    async extend(scope) {
      const db = getDb();
      await db.retryPrepared((send) =>
        send(...db.begin("durable"), ...scopeStatements(db.schema, scope), COMMIT),
      );
    },
    async update(ids, operation, edit) {
      const db = getDb();
      const { schema } = db;
      const outcome = await db.retryPrepared(async (send) => {
        const results = await send(
          ...db.begin("non-durable"),
          [
            `SELECT budget, ledger FROM ${schema}.budgets WHERE id = ANY ($1) ORDER BY id FOR NO KEY UPDATE`,
            ids,
          ],
          [`SELECT FROM ${schema}.budget_work WHERE id = $1`, operation],
          [`SELECT id FROM ${schema}.members`],
        );
        const [rows, done, members] = results.slice(-3) as [
          LedgerRow[],
          unknown[],
          { id: string }[],
        ];
        const live = new Set([member, ...members.map(({ id }) => id)]);
        for (const { ledger } of rows) chargeAbandoned(ledger, live);
        const edited =
          done.length === 0 &&
          tryEdit(() => edit(rows.map(({ budget, ledger }) => ({ ...budget, ledger }))));
        const writes: Statement[] = rows.map(({ budget, ledger }) => [
          `UPDATE ${schema}.budgets SET ledger = $2 WHERE id = $1`,
          budget.id,
          ledger,
        ]);
        writes.push(...scopeStatements(schema, { budgetIds: ids, workIds: [operation] }));
        await send(...(edited === true ? writes : NONE), COMMIT);
        return done.length > 0 || edited;
      });
      if (typeof outcome === "object") throw outcome.thrown;
      return outcome;
    },
    async close(id) {
      const db = getDb();
      await db.sendWithRetry([`DELETE FROM ${db.schema}.budgets WHERE id = $1`, id]);
    },
  };

  function scopeStatements(schema: string, scope: BudgetScope): Statement[] {
    return budgetStatements(schema, member, { budgets: scope });
  }
}

/** An error thrown inside a transaction would cost its connection. */
function tryEdit(edit: () => boolean): boolean | { thrown: unknown } {
  try {
    return edit();
  } catch (thrown) {
    return { thrown };
  }
}

/** The provider bills a call whose process has died. */
function chargeAbandoned(ledger: Ledger, live: ReadonlySet<string>): void {
  for (const [id, { member, tokens, usd }] of Object.entries(ledger.reserved)) {
    if (live.has(member)) continue;
    ledger.spent = { tokens: ledger.spent.tokens + tokens, usd: ledger.spent.usd + usd };
    delete ledger.reserved[id];
  }
}

/** Returns what a change does to budgets. `member` is the process that commits it. */
export function budgetStatements(
  schema: string,
  member: string | undefined,
  { budgets: scope, run, from }: Change,
): Statement[] {
  const statements: Statement[] = [];
  if (scope?.opened) {
    statements.push([
      `INSERT INTO ${schema}.budgets VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
      scope.opened.id,
      member,
      scope.opened,
      UNUSED,
    ]);
  }
  if (scope) {
    statements.push([
      `INSERT INTO ${schema}.budget_work
       SELECT work, open.id FROM (SELECT id FROM ${schema}.budgets WHERE id = ANY ($1) FOR KEY SHARE) AS open,
         unnest($2::text[]) AS work ON CONFLICT DO NOTHING`,
      scope.budgetIds,
      scope.workIds,
    ]);
  }
  // Retrying a dead letter lifts the budget of a caller that is gone, since nobody else could.
  if (run?.status === "queued" && from === "failed") {
    statements.push([
      `DELETE FROM ${schema}.budgets WHERE member NOT IN (SELECT id FROM ${schema}.members)
         AND id = ANY (ARRAY(SELECT budget FROM ${schema}.budget_work WHERE id = ANY ($1)))`,
      [run.id, ...run.inputs],
    ]);
  }
  return statements;
}

/** Returns the statement that selects the budgets over some runs, as rows of `run` and `budget`. */
export function budgetsOfRunsStatement(schema: string, runIds: readonly string[]): Statement {
  return [
    sql`SELECT runs.id AS run, budget FROM ${schema}.runs, LATERAL (
       SELECT budget FROM ${schema}.budgets WHERE id = ANY (ARRAY(
         SELECT work.budget FROM ${schema}.budget_work AS work
         WHERE work.id = ANY (runs.id || ARRAY(SELECT jsonb_array_elements_text(inputs) COLLATE "C")))) OFFSET 0) AS over_run
     WHERE runs.id = ANY ($1) AND EXISTS (SELECT FROM ${schema}.budgets)`,
    runIds,
  ];
}

/** Deletes the budgets of callers that are gone, once none of their artifacts is left. */
export async function pruneBudgets(db: Database): Promise<void> {
  const { schema } = db;
  await db.query(
    `DELETE FROM ${schema}.budgets WHERE member NOT IN (SELECT id FROM ${schema}.members) AND NOT EXISTS (
       SELECT FROM ${schema}.budget_work AS work JOIN ${schema}.artifacts USING (id) WHERE work.budget = budgets.id)`,
  );
}
