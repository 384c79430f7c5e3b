import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { expect, test } from "vitest";
import { adopt } from "../../src/board/adopt.js";
import { decode, encode, toBytes } from "../../src/store/codec.js";

const text = fc.oneof(
  fc.string({ unit: fc.constantFrom("a", "\0", "\ud800", "\udc00", "\ufeff", "é", '"', "\\") }),
  fc.constantFrom("__proto__", "constructor", "toJSON", "then"),
);
const anything = fc.anything({
  key: text,
  values: [
    text,
    fc.double(),
    fc.maxSafeInteger(),
    fc.bigInt(),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.webUrl().map((href) => new URL(href)),
    fc.bigInt64Array(),
    fc.constantFrom(undefined, null, true, -0, NaN),
  ],
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withSparseArray: true,
  withNullPrototype: true,
  maxDepth: 3,
});

test("whatever the board admits comes back equal, from text and from bytes", () => {
  fc.assert(
    fc.property(anything, (given) => {
      const value = adopt(given);
      deepStrictEqual(decode(encode(value)), value);
      deepStrictEqual(decode(toBytes(encode(value))), value);
    }),
    { seed: 5, numRuns: 1500 },
  );
});

test("plain data stays JSON that any tool can read", () => {
  expect(encode({ b: [1, null], a: "x\0\ud800" })).toBe('{"b":[1,null],"a":"x\\u0000\\ud800"}');
});

test("the bytes of version 1 keep their meaning", () => {
  const value = { z: new Date(1), a: [1n, new Set([undefined]), Buffer.from([7]), "\ud800"] };
  const stored =
    "d9d9f7a2617ad81b826444617465fb3ff0000000000000616184c24101d9010281f7d81b82664275666665724107d81b826555544631364200d8";
  expect(toBytes(encode(value)).toString("hex")).toBe(stored);
  deepStrictEqual(decode(Buffer.from(stored, "hex")), value);
});

test("an invalid date stays one", () => {
  expect(decode(encode(new Date(NaN)))).toEqual(new Date(NaN));
});

test.runIf("Float16Array" in globalThis)("a Float16Array comes back as one", () => {
  const value = Reflect.get(globalThis, "Float16Array").of(1.5, -2);
  deepStrictEqual(decode(encode(value)), value);
});
