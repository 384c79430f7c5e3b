import { checkFunction, invalidArgument } from "../board/check.js";
import { showName } from "../board/errors.js";
import { holdsSecret } from "../board/secrets.js";
import { isPlain } from "../util/copy.js";
import type { ConnectionOptions } from "./service.js";

// These values may hold secrets, so no message here quotes one.

export const CONNECTION = ["baseURL", "apiKey", "headers", "fetch"] as const;

/** A `client` must come from the package `sdk`, which gives it the member `resource`. */
export function checkConnection(
  options: ConnectionOptions & { client?: object },
  { resource, sdk }: { resource: string; sdk: string },
  subject: string,
): void {
  const { client, baseURL, apiKey, headers, fetch } = options;
  if (baseURL !== undefined) checkAddress(baseURL, `${subject}: baseURL`);
  if (fetch !== undefined) checkFunction(fetch, `${subject}: fetch`);
  if (headers !== undefined) checkHeaders(headers, `${subject}: headers`);
  if (apiKey !== undefined && typeof apiKey !== "string" && typeof apiKey !== "function") {
    throw invalidArgument(`${subject}: apiKey must be a string, or a function of the locals.`);
  }
  if (client === undefined) return;
  if (!(resource in Object(client))) {
    throw invalidArgument(`${subject}: client must be a client from the "${sdk}" package.`);
  }
  const ignored = CONNECTION.find((option) => options[option] !== undefined);
  if (ignored) {
    throw invalidArgument(`${subject} was given both client and ${ignored}. Set it on the client.`);
  }
}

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
  // A model of one's own may be named "sk-7b-instruct", so a prefix counts only before a long run.
  const isOwnName = /^[\w.-]+$/.test(model) && !/[^_.-]{12}/.test(model) && model.length < 32;
  if (holdsSecret(model) && !isOwnName) {
    throw invalidArgument("The model's name looks like a key or a login. Pass a key as apiKey.");
  }
}

/** `fetch` would refuse a line break too, but its error quotes the value. */
function checkHeaders(headers: Record<string, string>, subject: string): void {
  checkSecrets(headers, subject);
  for (const [name, value] of Object.entries(headers)) {
    if (/[\0\r\n]/.test(value.trim()))
      throw invalidArgument(`${subject}: ${showName(name)} must be one line of text.`);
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
