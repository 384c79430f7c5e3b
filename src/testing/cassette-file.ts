import { randomUUID } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { FlockError } from "../board/errors.js";
import { decode, encode } from "../store/codec.js";
import { isPlain } from "../util/copy.js";

const FORMAT = "flock-agents cassette 1";

/** One output: as it is where JSON can hold it, else as CBOR in base64. */
export type Recording = { agent: string } & ({ output: unknown } | { cbor: string });

export function toRecording(agent: string, output: unknown): Recording {
  const encoded = encode(output ?? null);
  return typeof encoded === "string"
    ? { agent, output: JSON.parse(encoded) }
    : { agent, cbor: Buffer.from(encoded).toString("base64") };
}

export function outputOf(recording: Recording): unknown {
  return decode(
    "cbor" in recording ? Buffer.from(recording.cbor, "base64") : JSON.stringify(recording.output),
  );
}

/** The recordings in a file, by the fingerprint of their request. A missing or empty file has none. */
export function readCassette(path: string): Map<string, Recording> {
  try {
    const text = new TextDecoder("utf-8", { fatal: true }).decode(readFileSync(path)).trim();
    if (text === "") return new Map();
    const { format, recordings } = JSON.parse(text);
    if (
      format !== FORMAT ||
      !isPlain(recordings) ||
      !Object.values(recordings).every(isRecording)
    ) {
      throw new Error("it is not a cassette that this version wrote");
    }
    return new Map(Object.entries(recordings as Record<string, Recording>));
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === "ENOENT") return new Map();
    throw new FlockError(
      "store_format",
      `Could not read the cassette ${path}: ${(cause as Error).message}. Restore it, or delete it to record again.`,
      { cause, retryable: false },
    );
  }
}

/** Adds to what the file holds now, since other cassettes may share it. Sorted, so that diffs stay small. */
export function addToCassette(path: string, key: string, recording: Recording): void {
  const entries = [...readCassette(path).set(key, recording)].sort(([a], [b]) => (a < b ? -1 : 1));
  const text = JSON.stringify({ format: FORMAT, recordings: Object.fromEntries(entries) }, null, 2);
  const draft = `${path}.${randomUUID()}.tmp`;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(draft, `${text}\n`);
  renameSync(draft, path);
}

function isRecording(value: unknown): boolean {
  return isPlain(value) && ("output" in value || typeof value.cbor === "string");
}
