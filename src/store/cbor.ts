import { type EncodeOptions, Token, Type } from "cborg";
import { decode, encode, uint8ArrayEncoder } from "cborg/extended";

/** The tag that marks bytes as CBOR. No UTF-8 text starts like this. */
const SELF_DESCRIBED = Uint8Array.of(0xd9, 0xd9, 0xf7);
/** The registered tag for `[class name, argument]`. Dates, URLs, buffers, `Float16Array` and strings with lone surrogates use it. */
const NAMED = 27;
const LONE_SURROGATE = /\p{Surrogate}/u;

function named(name: string, type: Type, argument: unknown): Token[] {
  return [
    new Token(Type.tag, NAMED),
    new Token(Type.array, 2),
    new Token(Type.string, name),
    new Token(type, argument),
  ];
}

/** What the standard tags lack or would alter: their dates are seconds, which lose milliseconds. */
const typeEncoders: EncodeOptions["typeEncoders"] = {
  Date: (date: Date) => named("Date", Type.float, date.getTime()),
  URL: (url: URL) => named("URL", Type.string, url.href),
  string: (text: string) =>
    LONE_SURROGATE.test(text) ? named("UTF16", Type.bytes, Buffer.from(text, "utf16le")) : null,
  Uint8Array: (bytes: Uint8Array) =>
    Buffer.isBuffer(bytes) ? named("Buffer", Type.bytes, bytes) : uint8ArrayEncoder(bytes),
  // cborg takes the one typed array it does not know for a plain object.
  Object: (value: object) =>
    ArrayBuffer.isView(value)
      ? named(
          "Float16Array",
          Type.bytes,
          new Uint8Array(value.buffer, value.byteOffset, value.byteLength),
        )
      : null,
};

function revive(content: unknown): unknown {
  const [name, argument] = content as [string, unknown];
  if (name === "Date" && typeof argument === "number") return new Date(argument);
  if (name === "URL" && typeof argument === "string") return new URL(argument);
  if (argument instanceof Uint8Array) {
    const bytes = Buffer.from(argument.buffer, argument.byteOffset, argument.byteLength);
    if (name === "Buffer") return bytes;
    if (name === "UTF16") return bytes.toString("utf16le");
    if (name === "Float16Array" && name in globalThis) {
      return new (Reflect.get(globalThis, name))(Uint8Array.from(bytes).buffer);
    }
  }
  throw new Error(`a value of the kind ${String(name)} cannot be read on Node ${process.version}`);
}

export function toCbor(value: unknown): Uint8Array {
  return Buffer.concat([SELF_DESCRIBED, encode(value, { typeEncoders, float64: true })]);
}

export function isCbor(bytes: Uint8Array): boolean {
  return SELF_DESCRIBED.every((byte, index) => bytes[index] === byte);
}

export function fromCbor(bytes: Uint8Array): unknown {
  return decode(bytes.subarray(SELF_DESCRIBED.length), {
    tags: { [NAMED]: (content) => revive(content()) },
  });
}
