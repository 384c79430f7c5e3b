const NEWLINE = 0x0a;
/** A JavaScript string cannot be much longer. */
export const LONGEST_LINE = 256 * 1024 * 1024;

/**
 * The lines of a stream as UTF-8 bytes, a list for each chunk. They stay undecoded so that a bad
 * byte can be blamed on its line. One past `LONGEST_LINE` is cut off there and ends the stream.
 */
export async function* linesOf(
  source: AsyncIterable<string | Uint8Array>,
): AsyncGenerator<Buffer[]> {
  let unfinished: Buffer[] = [];
  let length = 0;
  for await (const chunk of asUtf8(asBytes(source))) {
    const lines: Buffer[] = [];
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
      const last = chunk.subarray(start, end);
      lines.push(length === 0 ? last : Buffer.concat([...unfinished, last]));
      [unfinished, length, start] = [[], 0, end + 1];
    }
    // A copy, as a source may reuse its chunk.
    unfinished.push(Buffer.from(chunk.subarray(start)));
    length += chunk.length - start;
    yield lines;
    if (length > LONGEST_LINE) break;
  }
  if (length > 0) yield [Buffer.concat(unfinished)];
}

async function* asBytes(source: AsyncIterable<string | Uint8Array>): AsyncGenerator<Buffer> {
  let half = "";
  for await (const chunk of source) {
    if (typeof chunk !== "string") {
      yield Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
      continue;
    }
    // A chunk may end between the two halves of a surrogate pair.
    const text = half + chunk;
    half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : "";
    yield Buffer.from(text.slice(0, text.length - half.length));
  }
}

/** Converts what a byte-order mark declares to be UTF-16, as Windows PowerShell's `>` writes it. */
async function* asUtf8(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  let utf16: InstanceType<typeof TextDecoder> | undefined;
  for await (let chunk of source) {
    if (head) {
      chunk = Buffer.concat([head, chunk]);
      head = chunk.length < 2 ? chunk : undefined;
      if (head) continue;
      const encoding = { fffe: "utf-16le", feff: "utf-16be" }[chunk.toString("hex", 0, 2)];
      if (encoding) utf16 = new TextDecoder(encoding, { fatal: true });
    }
    yield utf16 ? Buffer.from(utf16.decode(chunk, { stream: true })) : chunk;
  }
  if (head) yield head;
}
