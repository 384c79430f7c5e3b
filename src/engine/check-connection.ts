import { invalidArgument } from "../board/check.js";
import { showName } from "../board/errors.js";
import { isPlain } from "../util/copy.js";

// These values may hold secrets, so no message here quotes one.

export function checkAddress(address: unknown, subject: string): URL {
  const url = typeof address === "string" && URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    throw invalidArgument(`${subject} must be a URL that starts with http:// or https://.`);
  }
  if (url.username || url.password) {
    throw invalidArgument(`${subject} must not hold a user or password. Send them as a header.`);
  }
  return url;
}

/** Every error and span of a model call names the model, so a key in its place is refused first. */
export function checkModelName(model: string): void {
  if (/^(?:sk-|xai-|gsk_|hf_|AIza)[\w-]{20}|:\/\/[^/]*:[^/]*@/.test(model)) {
    throw invalidArgument("The model's name looks like a key or a login. Pass a key as apiKey.");
  }
}

/** Checks headers or environment variables. */
export function checkSecrets(values: unknown, subject: string): void {
  if (!isPlain(values)) throw invalidArgument(`${subject} must be an object of strings.`);
  for (const [name, value] of Object.entries(values)) {
    if (typeof value !== "string") {
      throw invalidArgument(`${subject}: ${showName(name)} must be a string, not ${typeof value}.`);
    }
  }
}
