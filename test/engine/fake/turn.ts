/** What the fake model does with one request. */
export interface Turn {
  /** Given in whatever way the request asks for an answer: as text, or through the answer tool. */
  answer?: unknown;
  text?: string;
  commentary?: string;
  thinking?: boolean;
  calls?: { name: string; input: unknown }[];
  stop?: "length" | "refusal" | "filter" | "pause";
  /** Ends the response, resets the connection or falls silent, after some of the text. */
  fault?: "cut" | "reset" | "stall" | "overloaded";
  /** Whether it streams, whatever was asked. */
  stream?: boolean;
  /** An HTTP error. */
  status?: number;
  error?: object;
  headers?: Record<string, string>;
  /** Sent as they are, in place of a reply. */
  events?: unknown[];
  raw?: string;
}

export const pieces = (text: string) => text.match(/.{1,8}/gsu) ?? [];
export const inputText = ({ input }) => (typeof input === "string" ? input : JSON.stringify(input));
export const isValidName = (name: string) => /^[A-Za-z0-9_-]{1,64}$/.test(name);
