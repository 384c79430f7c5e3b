import type { Logger } from "../../engine/engine.js";

/** The default logger: warnings and errors go to the console. */
export const CONSOLE_LOGGER: Logger = {
  debug() {},
  info() {},
  warn: (message, data) =>
    console.warn(`[flock] ${message}`, ...(data === undefined ? [] : [data])),
  error: (message, data) =>
    console.error(`[flock] ${message}`, ...(data === undefined ? [] : [data])),
};
