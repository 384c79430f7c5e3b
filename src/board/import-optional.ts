import { FlockError } from "./errors.js";

/** Next.js sets this variable in its server. Its standalone output holds only the packages it sees imported. */
function bundlerHint(): string {
  return process.env.__NEXT_PRIVATE_STANDALONE_CONFIG
    ? "\nIf it is installed, Next.js left it out of the standalone output: add it to outputFileTracingIncludes in next.config (see docs/stacks.md in flock-agents)."
    : "";
}

/**
 * Loads an optional peer, or says how to install it. The name is not a literal at the `import`,
 * which keeps bundlers from demanding a package the application does not use.
 */
export async function importOptional<Module>(
  specifier: string,
  purpose: string,
  packages = specifier,
): Promise<Module> {
  try {
    return await import(
      /* webpackIgnore: true */ /* turbopackIgnore: true */ /* @vite-ignore */ specifier
    );
  } catch (cause) {
    const { code } = cause as { code?: string };
    if (code !== "ERR_MODULE_NOT_FOUND" && code !== "MODULE_NOT_FOUND") throw cause;
    throw new FlockError(
      "missing_dependency",
      `${purpose} needs a package that is not installed. Run: npm install ${packages}${bundlerHint()}`,
      { cause, retryable: false },
    );
  }
}
