import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { checkPath, invalidArgument } from "../../board/check.js";
import { FlockError, show, toError } from "../../board/errors.js";
import { issuesOf } from "../../board/parse.js";
import { isPlain } from "../../util/copy.js";
import type { BoardRecord, StoreBackend } from "../backend.js";
import { consistencyCheck } from "./consistency.js";
import { END, HEADER, Line } from "./format.js";
import { LONGEST_LINE, linesOf } from "./lines.js";
import { recordReader } from "./shared-parents.js";

type Source = string | AsyncIterable<string | Uint8Array>;

const LINES_PER_TURN = 500;

/** Behind `Store.importJsonl`. */
export async function importJsonl(backend: StoreBackend, source: Source): Promise<number> {
  const isPath = typeof source === "string";
  if (isPath ? source === "" || source.includes("\n") : !(Symbol.asyncIterator in Object(source))) {
    throw invalidArgument(`importJsonl() takes a path or a readable stream, not ${show(source)}.`);
  }
  const origin = isPath ? checkPath(source, "importJsonl()") : "the stream";
  const refusal = (problem: string, cause?: unknown) =>
    new FlockError("store_format", `Cannot import ${origin}: ${problem}. Nothing was changed.`, {
      cause,
      retryable: false,
    });

  let artifacts = 0;
  async function* records(): AsyncGenerator<BoardRecord> {
    const reader = lineReader();
    let number = 0;
    for await (const lines of linesOf(chunksOf(source, origin))) {
      for (const bytes of lines) {
        if (++number % LINES_PER_TURN === 0) await nextTurn();
        let record: BoardRecord | undefined;
        try {
          record = reader.read(bytes);
        } catch (cause) {
          throw refusal(`line ${number}: ${toError(cause).message.replace(/\.$/, "")}`, cause);
        }
        if (record?.kind === "artifact") artifacts++;
        if (record) yield record;
      }
    }
    if (reader.expects === "header") throw refusal("it is empty");
    if (reader.expects === "records") {
      throw refusal(`it is cut short, as its last line ${number} is not ${JSON.stringify(END)}`);
    }
  }
  try {
    await backend.restore(records());
    return artifacts;
  } catch (error) {
    const { code } = error as { code?: string };
    throw code === "ERR_ENCODING_INVALID_ENCODED_DATA"
      ? refusal("it starts as UTF-16, but is not valid as such", error)
      : error;
  }
}

async function* chunksOf(source: Source, origin: string): AsyncGenerator<string | Uint8Array> {
  try {
    for await (const chunk of typeof source === "string" ? createReadStream(source) : source) {
      if (typeof chunk === "string" || ArrayBuffer.isView(chunk)) yield chunk as Uint8Array;
      else throw invalidArgument(`importJsonl() reads text or bytes, not ${show(chunk)}.`);
    }
  } catch (cause) {
    if (cause instanceof FlockError) throw cause;
    const code = (cause as { code?: string })?.code === "ENOENT" ? "not_found" : "store_failed";
    throw new FlockError(
      code,
      `Cannot read ${origin}: ${toError(cause).message}. Nothing was changed.`,
      { cause },
    );
  }
}

/** Turns each line in order into its record, if it has one, or throws what is wrong with it. */
function lineReader() {
  const check = consistencyCheck();
  const fromLine = recordReader();
  return {
    expects: "header" as "header" | "records" | "nothing",
    read(bytes: Buffer): BoardRecord | undefined {
      const value = parse(bytes);
      if (value === undefined) return undefined;
      if (this.expects === "nothing") throw new Error("it follows the end of the export");
      if (this.expects === "header") {
        checkHeader(value);
        this.expects = "records";
      } else if (isPlain(value) && value.kind === END.kind) {
        this.expects = "nothing";
      } else {
        const { data, error } = Line.safeParse(value);
        if (error) {
          const issues = issuesOf(error).slice(0, 3);
          throw new Error(
            issues.map(({ path, message }) => (path ? `${path}: ${message}` : message)).join("; "),
          );
        }
        check(data);
        return fromLine(data);
      }
      return undefined;
    },
  };
}

/** `undefined` for a blank line. */
function parse(bytes: Buffer): unknown {
  if (bytes.length > LONGEST_LINE)
    throw new Error(`it is longer than ${LONGEST_LINE / 2 ** 20} MiB`);
  if (bytes[0] === 0x1f && bytes[1] === 0x8b)
    throw new Error("it is gzip data; pipe it through zlib.createGunzip()");
  if (!isUtf8(bytes) || bytes.includes(0))
    throw new Error("it is not UTF-8 text; save the file as UTF-8");
  // trim() also takes a byte-order mark and a carriage return.
  const text = bytes.toString().trim();
  try {
    return text === "" ? undefined : JSON.parse(text);
  } catch {
    // The parser's own message quotes the line, and the wrong file may be one of secrets.
    throw new Error("it is not one whole JSON value");
  }
}

function checkHeader(value: unknown): void {
  if (!isPlain(value) || value.format !== HEADER.format || !Number.isInteger(value.version)) {
    throw new Error(`it is not the header that exportJsonl() writes, ${JSON.stringify(HEADER)}`);
  }
  if (Number(value.version) < 1 || Number(value.version) > HEADER.version) {
    throw new Error(
      `its format version is ${show(value.version)}, and this release reads up to ${HEADER.version}; upgrade flock-agents`,
    );
  }
}
