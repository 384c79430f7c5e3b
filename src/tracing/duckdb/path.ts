import { resolve } from "node:path";
import { checkPath, invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { envSwitchOrText } from "../env.js";

/** The absolute path of the file: as given, else as in `FLOCK_TRACE_FILE`, else the default. */
export function tracePath(file: string | undefined): string {
  if (file === undefined) {
    const fromEnv = envSwitchOrText("FLOCK_TRACE_FILE");
    return resolve(
      typeof fromEnv === "string" ? checkPath(fromEnv, "FLOCK_TRACE_FILE") : ".flock/traces.duckdb",
    );
  }
  if (typeof file === "string" && file !== "") return resolve(checkPath(file, "file"));
  throw invalidArgument(`file must be a path, such as "traces.duckdb", not ${show(file)}.`);
}
