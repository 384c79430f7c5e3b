import type { ConversationTurn } from "../../board/turn.js";
import type { Media } from "../media.js";
import type { Body } from "../wire/protocol.js";
import { render } from "./render.js";

/** English runs at about four bytes a token and JSON at three, so this errs high. */
const BYTES_PER_TOKEN = 2.5;
const TOKENS_PER_ATTACHMENT = 3000;
const ATTACHMENT = /^(input_image|input_file|image_url|file|image|document|document_url)$/;

export function tokensIn(text: string): number {
  return Math.ceil(Buffer.byteLength(text) / BYTES_PER_TOKEN);
}

/** Attachments are not billed by size. */
export function estimateInputTokens(body: Body): number {
  let attachments = 0;
  const text = JSON.stringify(body, (_, value) => {
    if (!ATTACHMENT.test(value?.type)) return value;
    attachments++;
    return null;
  });
  return tokensIn(text) + attachments * TOKENS_PER_ATTACHMENT;
}

export function tokensOfTurn({ inputs, rounds, outputs }: ConversationTurn): number {
  const attached: Media[] = [];
  const payloads = [...inputs, ...outputs].map(({ payload }) => payload);
  const text = render([...payloads, ...rounds], attached);
  return tokensIn(text) + attached.length * TOKENS_PER_ATTACHMENT;
}
