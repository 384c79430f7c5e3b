import { readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { afterAll, describe, expect, test } from "vitest";
import { dumpOf } from "../../src/testing/store-contract/case.js";
import { everything } from "../../src/testing/store-contract/samples.js";
import { scratchPaths } from "./scratch.js";

const newPath = scratchPaths();
const [source, path] = [new MemoryStore(), newPath("board.jsonl")];
await source.backend.commit(everything());
await source.exportJsonl(path);

/** 1 header, 2–3 artifacts, 4–5 deliveries, 6–7 runs, 8–9 drops, 10 state, 11 end. */
const lines = readFileSync(path, "utf8").trimEnd().split("\n");
const line = (number: number) => lines[number - 1] as string;
const replaced = (number: number, ...texts: string[]) =>
  lines.toSpliced(number - 1, 1, ...texts).join("\n");
const edited = (number: number, fields: object) =>
  replaced(number, JSON.stringify({ ...JSON.parse(line(number)), ...fields }));
const cbor = (payloadCbor: string) => edited(2, { payload: undefined, payloadCbor });
const REGEXP = Buffer.from("d9d9f7d9524a816161", "hex").toString("base64");
const DEEP = `${"[".repeat(100_000)}${"]".repeat(100_000)}`;

const cases: [string, string | Buffer, RegExp][] = [
  ["nothing", "\n", /it is empty/],
  ["another format", '{"a":1}', /line 1: it is not the header/],
  ["a newer format", edited(1, { version: 3 }), /line 1: its format version is 3/],
  ["gzip", gzipSync(lines.join("\n")), /line 1: it is gzip/],
  ["torn JSON", replaced(3, line(3).slice(0, 40)), /line 3: it is not one whole JSON value/],
  ["a bad line after blank ones", replaced(3, "", "\r", "null"), /line 5: /],
  ["Latin-1", Buffer.from(edited(3, { payload: "é" }), "latin1"), /line 3: it is not UTF-8/],
  ["broken UTF-16", Buffer.from("\ufeff\ud800a", "utf16le"), /UTF-16/],
  ["an unknown kind", edited(4, { kind: "parcel" }), /line 4: kind/],
  ["an unknown field", edited(2, { tag: "a" }), /line 2: .*"tag"/],
  ["a missing field", edited(2, { type: undefined }), /line 2: type/],
  [
    "a missing payload",
    edited(2, { payload: undefined }),
    /line 2: it needs exactly one of "payload"/,
  ],
  ["a name with NUL", edited(2, { correlationId: "a\0" }), /line 2: correlationId/],
  ["a time as text", edited(2, { createdAt: "2026-01-01" }), /line 2: createdAt/],
  ["a bad visibility", edited(2, { visibility: { kind: "secret" } }), /line 2: visibility/],
  ["metadata that is no object", edited(2, { metadata: [] }), /line 2: metadata/],
  ["bad base64", cbor("2dn3!AA"), /line 2: payload: it is not CBOR/],
  ["torn CBOR", cbor("2dn3gg=="), /line 2: payload: /],
  ["a value the board does not admit", cbor(REGEXP), /line 2: payload: .*RegExp/],
  [
    "bottomless nesting",
    replaced(2, line(2).replace('{"text":"a note"}', DEEP)),
    /line 2: payload/,
  ],
  ["a repeated artifact", replaced(3, line(2)), /line 3: .*same artifact id/],
  ["a falling seq", edited(3, { seq: 1 }), /line 3: seq 1 follows 1/],
  [
    "a repeated idempotency key",
    lines.join("\n").replaceAll('"tags"', '"idempotencyKey":"k","tags"'),
    /line 3: .*idempotencyKey/,
  ],
  ["a repeated delivery", replaced(5, line(4)), /line 5: .*same delivery id/],
  ["a repeated run", replaced(7, line(6)), /line 7: .*same run id/],
  ["repeated state", replaced(10, line(10), line(10)), /line 11: .*same scope/],
  ["a delivery without its artifact", edited(5, { artifactId: "x" }), /line 5: .*artifact "x"/],
  ["an unfinished run without its input", edited(6, { inputs: ["x"] }), /line 6: .*artifact "x"/],
  ["an unknown status", edited(6, { status: "running" }), /line 6: status/],
  ["a file cut short", replaced(11), /cut short, as its last line 10/],
  ["two exports in one", replaced(11, line(11), ...lines), /line 12: it follows the end/],
];

describe.each([
  ["memory", new MemoryStore()],
  ["SQLite", sqliteStore(newPath())],
])("an import into %s", (_, store) => {
  afterAll(() => store.close());

  test.each(cases)("refuses %s and changes nothing", async (_name, content, message) => {
    await expect(store.importJsonl(Readable.from([content]))).rejects.toMatchObject({
      code: "store_format",
      message: expect.stringMatching(message),
    });
    expect(await dumpOf(store.backend)).toEqual([]);
  });
});

test("a line without an end is refused at its limit", async () => {
  const block = Buffer.alloc(16 * 2 ** 20, "a");
  async function* endless() {
    for (;;) yield block;
  }
  await expect(new MemoryStore().importJsonl(endless())).rejects.toThrow(
    /line 1: it is longer than 256 MiB/,
  );
});
