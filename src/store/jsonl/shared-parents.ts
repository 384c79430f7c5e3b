// A long list of parents is written once. Later artifacts with that list name the first in `parentsAs`.
import { isLongList, NONE } from "../../board/artifact.js";
import { showId } from "../../board/errors.js";
import type { BoardRecord } from "../backend.js";
import { keyOfList } from "../parent-lists.js";
import type { Line } from "./format.js";
import { fromLine, toLine } from "./record.js";

/** Returns `toLine` for the records of one export, in order. */
export function lineWriter(): (record: BoardRecord) => Line {
  const firstWith = new Map<string, string>();
  return (record) => {
    if (record.kind !== "artifact" || !isLongList(record.artifact.parents)) return toLine(record);
    const { artifact } = record;
    const key = keyOfList(artifact.parents);
    const parentsAs = firstWith.get(key);
    if (parentsAs === undefined) {
      firstWith.set(key, artifact.id);
      return toLine(record);
    }
    const line = toLine({ kind: "artifact", artifact: { ...artifact, parents: NONE } });
    return Object.assign(line, { parentsAs });
  };
}

/** Returns `fromLine` for the lines of one import, in order. */
export function recordReader(): (line: Line) => BoardRecord {
  const listOf = new Map<string, string[]>();
  /** An export of version 1 repeats its lists. */
  const byKey = new Map<string, string[]>();
  return (line) => {
    if (line.kind !== "artifact") return fromLine(line);
    if (line.parentsAs !== undefined) {
      const parents = listOf.get(line.parentsAs);
      if (parents && line.parents.length === 0) return fromLine({ ...line, parents });
      throw new Error(
        `parentsAs: ${showId(line.parentsAs)} must be an earlier artifact with many parents, and parents must be empty`,
      );
    }
    if (!isLongList(line.parents)) return fromLine(line);
    const key = keyOfList(line.parents);
    const parents = byKey.get(key) ?? line.parents;
    byKey.set(key, parents);
    listOf.set(line.id, parents);
    return fromLine({ ...line, parents });
  };
}
