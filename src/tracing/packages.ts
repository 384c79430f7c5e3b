import { createRequire } from "node:module";
import { FlockError } from "../board/errors.js";

// Loaded with require(), so that tracing is on before the application's first line without a top-level await.

const SDK = "@opentelemetry/sdk-trace";
const CONTEXT = "@opentelemetry/context-async-hooks";

export type Sdk = ReturnType<typeof loadSdk>;

/** Names all that are missing in one `npm install` line. */
export function checkInstalled(packages: readonly string[], purpose: string): void {
  const missing = packages.filter((name) => {
    try {
      return !createRequire(import.meta.url).resolve(name);
    } catch {
      return true;
    }
  });
  if (missing.length === 0) return;
  throw new FlockError(
    "missing_dependency",
    `${purpose} needs packages that are not installed. Run: npm install ${missing.join(" ")}`,
    { retryable: false },
  );
}

export function load<Module>(name: string): Module {
  return createRequire(import.meta.url)(name);
}

export function loadSdk(alsoNeeded: readonly string[]) {
  checkInstalled([SDK, CONTEXT, ...alsoNeeded], "setupTracing()");
  // These must be the very copies that the SDK uses, whichever others the project holds.
  const besideSdk = createRequire(createRequire(import.meta.url).resolve(SDK));
  return {
    ...load<typeof import("@opentelemetry/sdk-trace")>(SDK),
    ...load<typeof import("@opentelemetry/context-async-hooks")>(CONTEXT),
    api: besideSdk("@opentelemetry/api") as typeof import("@opentelemetry/api"),
    core: besideSdk("@opentelemetry/core") as typeof import("@opentelemetry/core"),
    resources: besideSdk("@opentelemetry/resources") as typeof import("@opentelemetry/resources"),
  };
}
