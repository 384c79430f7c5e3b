import type { Logger } from "../../engine/engine.js";
import { writeLog } from "./write-log.js";

/** The default logger: warnings and errors go to the console. */
export const CONSOLE_LOGGER: Logger = {
  debug() {},
  info() {},
  warn: (message, data) => writeLog(console, "warn", `[flock] ${message}`, data),
  error: (message, data) => writeLog(console, "error", `[flock] ${message}`, data),
};
