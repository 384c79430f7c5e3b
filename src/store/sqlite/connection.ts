import type { FlockError } from "../../board/errors.js";
import {
  type Driver,
  type Handle,
  type SqlValue,
  type Statement,
  WAIT_WHEN_BUSY,
} from "./driver.js";
import { closed, storeError } from "./errors.js";

/** Queries differ by the conditions they use, so only an odd application comes near this. */
const STATEMENTS_KEPT = 500;

/** A connection that prepares each statement once and throws only errors of ours. */
export class Connection {
  readonly path: string;
  readonly #handle: Handle;
  readonly #statements = new Map<string, Statement>();
  #damage: FlockError | undefined;
  #closed = false;

  constructor(driver: Driver, path: string, readOnly: boolean) {
    this.path = path;
    this.#handle = this.#guard(() => driver(path, readOnly));
  }

  /** The name that `CREATE` and `PRAGMA` must give the file. */
  get schema(): string {
    return this.#handle.schema;
  }

  exec(sql: string): void {
    this.#guard(() => this.#handle.exec(sql));
  }

  /** Returns how many rows changed. */
  run(sql: string, ...values: SqlValue[]): number {
    return this.#guard(() => this.#prepared(sql).run(...values).changes);
  }

  get<Row>(sql: string, ...values: SqlValue[]): Row | undefined {
    return this.#guard(() => this.#prepared(sql).get(...values) as Row | undefined);
  }

  all<Row>(sql: string, ...values: SqlValue[]): Row[] {
    return this.#guard(() => this.#prepared(sql).all(...values) as Row[]);
  }

  /** The first column of the first row. */
  value<Value>(sql: string, ...values: SqlValue[]): Value | undefined {
    return Object.values(this.get<object>(sql, ...values) ?? {})[0] ?? undefined;
  }

  pragma<Value>(text: string): Value | undefined {
    return Object.values(this.all<object>(`PRAGMA ${this.schema}.${text}`)[0] ?? {})[0];
  }

  beginWrite(): void {
    if (this.#damage) throw this.#damage;
    this.run("BEGIN IMMEDIATE");
  }

  /** Writes all that `work` does, or none of it. */
  transaction<Result>(work: () => Result): Result {
    this.beginWrite();
    try {
      const result = work();
      this.run("COMMIT");
      return result;
    } catch (error) {
      this.rollback();
      throw error;
    }
  }

  /** For work that had better give up than block the thread until another connection is done. */
  withoutWaiting<Result>(work: () => Result): Result {
    this.exec("PRAGMA busy_timeout = 0");
    try {
      return work();
    } finally {
      this.exec(WAIT_WHEN_BUSY);
    }
  }

  rollback(): void {
    try {
      this.#handle.exec("ROLLBACK");
    } catch {
      // No transaction is open: after some errors SQLite rolls back by itself.
    }
  }

  close(): void {
    this.rollback();
    this.#statements.clear();
    this.#guard(() => this.#handle.close());
    this.#closed = true;
  }

  #prepared(sql: string): Statement {
    let statement = this.#statements.get(sql);
    if (!statement) {
      if (this.#statements.size === STATEMENTS_KEPT) this.#statements.clear();
      statement = this.#handle.prepare(sql);
      this.#statements.set(sql, statement);
    }
    return statement;
  }

  #guard<Result>(call: () => Result): Result {
    if (this.#closed) throw closed(this.path);
    try {
      return call();
    } catch (cause) {
      const error = storeError(this.path, cause);
      if (error.code === "store_format") this.#damage = error;
      throw error;
    }
  }
}
