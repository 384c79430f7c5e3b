// What the page is given. It is plain JSON; times are epoch milliseconds.

/** A payload, cut to size, in a form in which no key or value can be mistaken for structure. */
export type Shown =
  | string
  | number
  | boolean
  | null
  | Shown[]
  | { readonly fields: [string, Shown][] }
  /** What JSON cannot hold, such as a date or bytes, or word of what was left out. */
  | { readonly note: string };

export interface ArtifactRow {
  readonly id: string;
  readonly seq: number;
  readonly type: string;
  readonly producedBy: string;
  readonly workflow: string;
  readonly parents: readonly string[];
  /** In the page's data, a long list is given once. Others with that list name the artifact that has it. */
  readonly parentsAs?: string;
  readonly at: number;
  readonly payload: Shown;
  /** The stored bytes cannot be decoded, and `payload` is a note that says so. */
  readonly isDamaged?: boolean;
  readonly metadata?: Shown;
  readonly tags?: readonly string[];
  /** Absent when public. */
  readonly visibility?: string;
}

export interface RunRow {
  readonly id: string;
  readonly agent: string;
  readonly workflow: string;
  readonly status: "queued" | "waiting" | "failed" | "completed" | "cancelled" | "dismissed";
  readonly trigger: string;
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly attempts: number;
  readonly start?: number;
  readonly end?: number;
  readonly error?: { readonly name: string; readonly message: string };
  readonly usage?: {
    readonly input: number;
    readonly output: number;
    readonly usd: number | null;
    /** A part of these figures is estimated. */
    readonly isEstimate?: boolean;
  };
  readonly transcript?: readonly TranscriptRow[];
}

export interface TranscriptRow {
  readonly title: string;
  readonly content: Shown;
}

export interface WaitRow {
  readonly agent: string;
  readonly artifacts: readonly string[];
  readonly awaits: string;
  readonly until?: number;
}

export interface DropRow {
  readonly agent: string;
  readonly artifact: string;
  readonly workflow: string;
  readonly reason: string;
}

export interface GraphNode {
  readonly kind: "agent" | "type";
  readonly name: string;
  readonly description?: string;
  /** Short lines under the name. */
  readonly notes: readonly string[];
}

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Size {
  readonly width: number;
  readonly height: number;
}

export interface GraphLayout extends Size {
  /** Each with its top left corner. */
  readonly nodes: readonly (GraphNode & Point & Size)[];
  readonly edges: readonly (readonly Point[])[];
}

export interface ReportData {
  readonly title: string;
  readonly createdAt: number;
  /** What the page leaves out. */
  readonly notices: readonly string[];
  readonly warnings: readonly string[];
  readonly agents: readonly string[];
  readonly graph: GraphLayout;
  /** Oldest first, as are the runs. */
  readonly artifacts: readonly ArtifactRow[];
  readonly runs: readonly RunRow[];
  readonly waits: readonly WaitRow[];
  readonly drops: readonly DropRow[];
}
