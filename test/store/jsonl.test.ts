import { deepStrictEqual } from "node:assert";
import {
  createReadStream,
  createWriteStream,
  readdirSync,
  readFileSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { PassThrough, Readable, Writable } from "node:stream";
import { MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { dumpOf } from "../../src/testing/store-contract/case.js";
import { artifact, everything } from "../../src/testing/store-contract/samples.js";
import { fill } from "../../src/testing/store-contract/transfer.js";
import { scratchPaths } from "./scratch.js";

const newPath = scratchPaths();

async function filled() {
  const store = new MemoryStore();
  await fill(store.backend);
  return store;
}

test("a board goes from memory through SQLite and back, and its export stays the same", async () => {
  const [first, second] = [join(newPath("new"), "a.jsonl"), newPath("b.jsonl")];
  const [memory, sqlite, back] = [await filled(), sqliteStore(newPath()), new MemoryStore()];
  expect(await memory.exportJsonl(first)).toBe(3);
  expect(await sqlite.importJsonl(first)).toBe(3);
  await sqlite.exportJsonl(second);
  await back.importJsonl(second);
  deepStrictEqual(await dumpOf(back.backend), await dumpOf(memory.backend));
  expect(readFileSync(second).equals(readFileSync(first))).toBe(true);
  await sqlite.close();
});

test("one store streams into another without a file", async () => {
  const [from, to, pipe] = [await filled(), sqliteStore(newPath()), new PassThrough()];
  await Promise.all([from.exportJsonl(pipe), to.importJsonl(pipe)]);
  deepStrictEqual(await dumpOf(to.backend), await dumpOf(from.backend));
  await to.close();
});

const small = new MemoryStore();
const smallPath = newPath("small.jsonl");
await small.backend.commit({ artifacts: [artifact({ payload: { text: "Grüße 🐑" } })] });
await small.backend.commit(everything());
await small.exportJsonl(smallPath);
const text = readFileSync(smallPath, "utf8");
const bytewise = (bytes: Buffer) => [...bytes].map((byte) => Uint8Array.of(byte));
const utf16 = () => Buffer.from(`\ufeff${text}`, "utf16le");

test.each<[string, (string | Uint8Array)[]]>([
  ["a byte-order mark", [Buffer.from(`\ufeff${text}`)]],
  ["CRLF", [text.replaceAll("\n", "\r\n")]],
  ["blank lines", [`\n${text.replaceAll("\n", "\n \t\n\n")}`]],
  ["no final newline", [text.trimEnd()]],
  ["UTF-16, little-endian", bytewise(utf16())],
  ["UTF-16, big-endian", [utf16().swap16()]],
  ["chunks that split bytes of a character", bytewise(Buffer.from(text))],
  ["chunks that split a surrogate pair", text.split("")],
])("the import takes %s", async (_, chunks) => {
  const store = new MemoryStore();
  await store.importJsonl(Readable.from(chunks));
  deepStrictEqual(await dumpOf(store.backend), await dumpOf(small.backend));
});

test("an export waits for a slow reader", async () => {
  const store = new MemoryStore();
  await store.backend.commit({ artifacts: Array.from({ length: 5000 }, () => artifact()) });
  let [total, mostQueued] = [0, 0];
  const slow = new Writable({
    write(chunk, _, done) {
      total += chunk.length;
      setTimeout(() => {
        mostQueued = Math.max(mostQueued, slow.writableLength);
        done();
      }, 2);
    },
  });
  await store.exportJsonl(slow);
  expect(mostQueued).toBeLessThan(total / 5);
});

test("a failed export leaves the earlier file as it was", async () => {
  const [path, store] = [newPath("board.jsonl"), sqliteStore(newPath())];
  writeFileSync(path, "earlier");
  await store.close();
  await expect(store.exportJsonl(path)).rejects.toMatchObject({ code: "closed" });
  expect(readFileSync(path, "utf8")).toBe("earlier");
  expect(readdirSync(dirname(path))).toEqual(["board.jsonl"]);
});

test("an export does not overwrite its own board", async () => {
  const path = newPath();
  const store = sqliteStore(path);
  await store.backend.commit(everything());
  await expect(store.exportJsonl(path)).rejects.toThrow(/database in use/);
  await store.close();
});

test("files, streams and arguments that cannot be used are named", async () => {
  const [store, missing] = [new MemoryStore(), join(newPath("nowhere"), "x.jsonl")];
  await expect(store.importJsonl(missing)).rejects.toMatchObject({ code: "not_found" });
  await expect(store.importJsonl(createReadStream(missing))).rejects.toThrow(missing);
  await expect(store.exportJsonl(createWriteStream(missing))).rejects.toThrow(missing);
  await expect(store.importJsonl(text)).rejects.toThrow(/takes a path or a readable stream/);
  await expect(store.importJsonl(Readable.from([{}]))).rejects.toThrow(/text or bytes/);
  await expect(store.exportJsonl(undefined as never)).rejects.toThrow(/takes a path/);
  await expect(small.importJsonl(smallPath)).rejects.toMatchObject({ code: "conflict" });
});
