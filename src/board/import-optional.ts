import { FlockError } from "./errors.js";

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
    return await import(/* webpackIgnore: true */ /* @vite-ignore */ specifier);
  } catch (cause) {
    const { code } = cause as { code?: string };
    if (code !== "ERR_MODULE_NOT_FOUND" && code !== "MODULE_NOT_FOUND") throw cause;
    throw new FlockError(
      "missing_dependency",
      `${purpose} needs a package that is not installed. Run: npm install ${packages}`,
      { cause, retryable: false },
    );
  }
}
