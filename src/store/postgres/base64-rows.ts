import { isLongList, type StoredArtifact } from "../../board/artifact.js";
import type { StateKey } from "../change.js";
import { decode, type Encoded, encode, toBytes } from "../codec.js";
import { keyOfList } from "../parent-lists.js";
import { type ArtifactRow, fromArtifactRow, toArtifactRow } from "../rows.js";
import { hashOf } from "./hash.js";

/**
 * An artifact's row with its binary columns in base64, so that it can be sent as JSON and read from
 * text results.
 */
export interface Base64ArtifactRow extends Omit<ArtifactRow, "metadata" | "payload"> {
  /** A hash of the type and the idempotency key, which together may be too long for an index. */
  readonly key_hash: string | null;
  /** The key of its parents in `parent_lists`, if they are not in the envelope. */
  readonly parent_list?: string | null;
  readonly metadata: string | null;
  readonly payload: string;
}

export const ARTIFACT_COLUMNS = `seq, id, type, produced_by, correlation_id, created_at, idempotency_key,
  key_hash, parent_list, tags, envelope, encode(metadata, 'base64') AS metadata, encode(payload, 'base64') AS payload`;
export const RUN_COLUMNS = "id, agent, correlation_id, status, ended_at, inputs::text, detail";
export const DELIVERY_COLUMNS = "id, artifact_id, agent, subscription, at";

const toBase64 = (encoded: Encoded) => toBytes(encoded).toString("base64");
const fromBase64 = (text: string) => Buffer.from(text, "base64");

export const valueToBase64 = (value: unknown) => toBase64(encode(value));
export const valueFromBase64 = (text: string) => decode(fromBase64(text));
export const stateId = ({ scope, owner, key }: StateKey) =>
  hashOf(JSON.stringify([scope, owner, key]));

/** A row that names a long list of parents by its key. */
export function toBase64Row(artifact: StoredArtifact): Base64ArtifactRow {
  const { parents } = artifact;
  return rowOf(artifact, isLongList(parents) ? keyOfList(parents) : undefined);
}

/** A row that holds its parents, however many. */
export function toWholeRow(artifact: StoredArtifact): Base64ArtifactRow {
  return rowOf(artifact, undefined);
}

function rowOf(artifact: StoredArtifact, parentList: string | undefined): Base64ArtifactRow {
  const row = toArtifactRow(artifact, parentList);
  return {
    ...row,
    parent_list: parentList,
    key_hash: row.idempotency_key === null ? null : hashOf(`${row.type}\0${row.idempotency_key}`),
    metadata: row.metadata === null ? null : toBase64(row.metadata),
    payload: toBase64(row.payload),
  };
}

export function fromBase64Row(
  row: Base64ArtifactRow,
  lists?: ReadonlyMap<string, readonly string[]>,
): StoredArtifact {
  const metadata = row.metadata === null ? null : fromBase64(row.metadata);
  return fromArtifactRow({ ...row, metadata, payload: fromBase64(row.payload) }, (key) =>
    lists?.get(key),
  );
}
