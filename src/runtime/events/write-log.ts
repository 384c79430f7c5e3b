import type { Logger } from "../../engine/engine.js";
import { oneLine } from "../../util/one-line.js";

/** What `console`, pino and their like replace in a message that has further arguments. */
const DIRECTIVE = /%[%cdfijoOs]/;
/** Indented lines and closing brackets cannot pass for a log entry of their own. */
const STARTS_AT_MARGIN = /\n(?! |[}\]])/;

/**
 * Hands one entry to a logger so that its text stays text. The message is always one line. Where
 * passing `data` beside it would let either be misread, both go as one string, which no logger formats.
 */
export function writeLog(
  logger: Logger,
  level: keyof Logger,
  message: string,
  data: unknown,
): unknown {
  const line = oneLine(String(message));
  if (data === undefined) return logger[level](line);
  // A method that names both parameters was written for `Logger`. Any other may be printf-like.
  const mayFormat = logger[level].length < 2 && DIRECTIVE.test(line);
  if (mayFormat || (isConsole(logger, level) && !printsSafely(data))) {
    return logger[level](`${line} ${printed(data)}`);
  }
  return logger[level](line, data);
}

function isConsole(logger: Logger, level: keyof Logger): boolean {
  const { Console } = process.getBuiltinModule("node:console");
  return logger[level] === console[level] || logger instanceof Console;
}

/** The console escapes the strings inside an object, but not a bare string or an error's message and stack. */
function printsSafely(data: unknown): boolean {
  if (typeof data === "string") return oneLine(data) === data;
  const text = inspect(data);
  return !STARTS_AT_MARGIN.test(text) && text.split("\n").every((line) => oneLine(line) === line);
}

function printed(data: unknown): string {
  if (typeof data === "string") return oneLine(data);
  const message = data instanceof Error ? String(data.message) : "";
  const text = inspect(data).replace(message, oneLine);
  return text.split("\n").map(oneLine).join("\n  ");
}

function inspect(data: unknown): string {
  return process.getBuiltinModule("node:util").inspect(data);
}
