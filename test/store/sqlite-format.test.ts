import { readdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { formatVersion, MIGRATIONS, migrate } from "../../src/store/sqlite/schema.js";
import { artifact, everything } from "../../src/testing/store-contract/samples.js";
import { scratchPaths } from "./scratch.js";
import { withSql } from "./sql.js";

const newPath = scratchPaths();
const PAGE = 4096;

async function makeBoard(path: string, padding = 0): Promise<void> {
  const store = sqliteStore(path);
  await store.backend.commit(everything());
  await store.backend.commit({ artifacts: [artifact({ payload: new Uint8Array(padding) })] });
  await store.close();
}

async function overwrite(path: string, table: string): Promise<void> {
  const page = await withSql(path, (db) =>
    db.value<number>(`SELECT rootpage FROM ${db.schema}.sqlite_master WHERE name = ?`, table),
  );
  writeFileSync(
    path,
    readFileSync(path).fill(0xab, (Number(page) - 1) * PAGE, Number(page) * PAGE),
  );
}

const FOREIGN = /is not a flock-agents board/;
const refused: [string, (path: string) => unknown, RegExp][] = [
  ["a text file", (path) => writeFileSync(path, "notes\n".repeat(1000)), FOREIGN],
  ["a file of one byte", (path) => writeFileSync(path, "\n"), FOREIGN],
  [
    "another program's database",
    (path) => withSql(path, (db) => db.exec(`CREATE TABLE ${db.schema}.artifacts (id)`)),
    FOREIGN,
  ],
  [
    "another program's empty database in WAL mode",
    (path) =>
      withSql(path, (db) => [db.pragma("journal_mode = WAL"), db.pragma("application_id = 7")]),
    FOREIGN,
  ],
  [
    "a newer board",
    (path) => makeBoard(path).then(() => withSql(path, (db) => db.pragma("user_version = 3"))),
    /format version 3, newer.*Upgrade flock-agents/,
  ],
  [
    "a truncated board",
    (path) => makeBoard(path).then(() => truncateSync(path, 5 * PAGE)),
    /is corrupt/,
  ],
  [
    "a board with a ruined page",
    (path) => makeBoard(path).then(() => overwrite(path, "drops")),
    /is corrupt/,
  ],
];

test.each(refused)("%s is refused by name and left untouched", async (_, make, message) => {
  const path = newPath();
  await make(path);
  const [bytes, files] = [readFileSync(path), readdirSync(dirname(path))];
  const store = sqliteStore(path);
  for (const use of [() => store.backend.claim(), () => store.count(), () => store.vacuum()]) {
    const error = await use().catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "store_format", message: expect.stringMatching(message) });
    expect(error.message).toContain(path);
  }
  await store.close();
  expect(readdirSync(dirname(path))).toEqual(files);
  await expect(sqliteStore(path, { readOnly: true }).count()).rejects.toThrow(message);
  expect(readFileSync(path).equals(bytes)).toBe(true);
});

test("damage deep in a large board is named when it is read, and stops all writing", async () => {
  const path = newPath();
  await makeBoard(path, 17 * 2 ** 20);
  await overwrite(path, "drops");
  const [bytes, store] = [readFileSync(path), sqliteStore(path)];
  expect(await store.count()).toBe(3);
  await expect(store.backend.drops({})).rejects.toThrow(`${path} is corrupt`);
  await expect(store.backend.commit({ artifacts: [artifact()] })).rejects.toThrow(/is corrupt/);
  await store.close();
  expect(readFileSync(path).equals(bytes)).toBe(true);
});

test("a row that does not decode is an error that names the file", async () => {
  const path = newPath();
  await makeBoard(path);
  await withSql(path, (db) => db.run("UPDATE artifacts SET payload = '{'"));
  const store = sqliteStore(path);
  await expect(store.query()).rejects.toThrow(`A row of the board ${path} cannot be read`);
  await store.close();
});

test("a board that a newer release migrates while it is open here is not written to", async () => {
  const path = newPath();
  await makeBoard(path);
  const store = sqliteStore(path);
  const count = await store.count();
  await withSql(path, (db) => db.pragma("user_version = 3"));
  await expect(store.backend.claim()).rejects.toThrow(/format version 3, newer/);
  await expect(store.prune({ keep: 0 })).rejects.toThrow(/format version 3, newer/);
  expect(await store.count()).toBe(count);
  await store.close();
});

test("an empty file becomes a board", async () => {
  const path = newPath();
  writeFileSync(path, "");
  await makeBoard(path);
  expect(await withSql(path, formatVersion)).toBe(MIGRATIONS.length);
});

test("migrations run once each, in order, and all or none", async () => {
  const path = newPath();
  await makeBoard(path);
  const add = (schema: string) => `ALTER TABLE ${schema}.drops ADD COLUMN note DEFAULT 'new'`;
  const extend = () => "UPDATE drops SET note = note || '!'";
  const future = [...MIGRATIONS, add, extend];
  await withSql(path, (db) => {
    expect(() => migrate(db, [...future, () => "no SQL"])).toThrow(/syntax error/);
    expect(formatVersion(db)).toBe(MIGRATIONS.length);
    migrate(db, future);
    migrate(db, future);
    expect(formatVersion(db, future)).toBe(future.length);
    expect(db.value("SELECT group_concat(note) FROM drops")).toBe("new!,new!");
  });
});
