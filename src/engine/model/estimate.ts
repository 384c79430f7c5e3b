import type { Body } from "../wire/protocol.js";

/** English runs at about four bytes a token and JSON at three, so this errs high. */
const BYTES_PER_TOKEN = 2.5;
export const TOKENS_PER_ATTACHMENT = 3000;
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
