import { postgresStore } from "flock-agents/postgres";
import { storeContract } from "flock-agents/testing";
import { afterAll, beforeAll, test } from "vitest";
import { type Postgres, startPostgres } from "./postgres-server.js";

let server: Postgres;
beforeAll(async () => {
  server = await startPostgres();
}, 120_000);
afterAll(() => server.stop());

const schemas = new Map<object, string | undefined>();

function open(schema: string | undefined) {
  const store = postgresStore({ connectionString: server.connectionString, schema });
  schemas.set(store, schema);
  return store;
}

const cases = storeContract({
  create: () => open(`board_${schemas.size}`),
  reopen: (closed) => open(schemas.get(closed)),
});
for (const { name, run } of cases) test(name, run);
