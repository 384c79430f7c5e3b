import { randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { mkdir, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import { setImmediate as nextTurn } from "node:timers/promises";
import { checkPath, invalidArgument } from "../../board/check.js";
import { FlockError, show, toError } from "../../board/errors.js";
import { checkUndamaged } from "../../board/read.js";
import type { StoreBackend } from "../backend.js";
import { END, HEADER } from "./format.js";
import { lineWriter } from "./shared-parents.js";

const CHUNK_LENGTH = 64 * 1024;

/** Behind `Store.exportJsonl`. */
export async function exportJsonl(
  backend: StoreBackend,
  destination: string | NodeJS.WritableStream,
): Promise<number> {
  const isPath = typeof destination === "string";
  if (isPath ? destination === "" : typeof destination?.write !== "function") {
    throw invalidArgument(
      `exportJsonl() takes a path or a writable stream, not ${show(destination)}.`,
    );
  }
  if (isPath) checkPath(destination, "exportJsonl()");
  let artifacts = 0;
  async function* text(): AsyncGenerator<string> {
    const toLine = lineWriter();
    let chunk = `${JSON.stringify(HEADER)}\n`;
    for await (const record of backend.dump()) {
      if (record.kind === "artifact") {
        checkUndamaged(record.artifact);
        artifacts++;
      }
      chunk += `${JSON.stringify(toLine(record))}\n`;
      if (chunk.length < CHUNK_LENGTH) continue;
      yield chunk;
      chunk = "";
      await nextTurn();
    }
    yield `${chunk}${JSON.stringify(END)}\n`;
  }
  try {
    await (isPath ? writeWhole(destination, text()) : pipeline(text(), destination));
    return artifacts;
  } catch (cause) {
    if (cause instanceof FlockError) throw cause;
    const problem = `The export to ${isPath ? destination : "the stream"} failed: ${toError(cause).message}`;
    throw new FlockError("store_failed", problem, { cause });
  }
}

/** Writes beside the file and renames, so that a failure leaves an earlier export as it was. */
async function writeWhole(path: string, text: AsyncIterable<string>): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // A pipe or a device must not be replaced.
  if (existing && !existing.isFile()) return pipeline(text, createWriteStream(path));
  const target = existing ? await realpath(path) : path;
  if (await stat(`${target}-wal`).catch(() => undefined)) {
    throw invalidArgument(`${path} is an SQLite database in use. Export to another path.`);
  }
  const draft = `${target}.${randomUUID().slice(0, 8)}.tmp`;
  await mkdir(dirname(target), { recursive: true });
  try {
    const options = { mode: existing?.mode, flush: true };
    await pipeline(text, createWriteStream(draft, options));
    await rename(draft, target);
  } finally {
    await rm(draft, { force: true });
  }
}
