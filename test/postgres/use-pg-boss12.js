// With --import, makes "pg-boss" mean version 12 in a worker process.
import { registerHooks } from "node:module";

registerHooks({
  resolve: (specifier, context, next) =>
    next(specifier === "pg-boss" ? "pg-boss12" : specifier, context),
});
