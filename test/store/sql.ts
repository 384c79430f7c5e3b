import { Connection } from "../../src/store/sqlite/connection.js";
import { loadDriver } from "../../src/store/sqlite/driver.js";

/** Works on a database file as another program would. */
export async function withSql<Result>(
  path: string,
  work: (db: Connection) => Result,
): Promise<Result> {
  const db = new Connection(await loadDriver(), path, false);
  try {
    return work(db);
  } finally {
    db.close();
  }
}
