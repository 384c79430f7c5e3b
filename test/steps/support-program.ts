// Usage: support-program <api> <model URL> <point at which to die> <SQLite path or Postgres URL> [schema]
// It prints a line for each thing that its tools do, and approves every request.
import { writeSync } from "node:fs";
import { anthropic, Flock, flockType, openai, openaiCompatible, tool } from "flock-agents";
import { postgresStore } from "flock-agents/postgres";
import { sqliteStore } from "flock-agents/sqlite";
import { z } from "zod";

const [api = "", url = "", fatal, where = "", schema] = process.argv.slice(2);
const print = (line: object) => writeSync(1, `${JSON.stringify(line)}\n`);
let points = 0;

function point(unfinished?: string): void {
  if (++points !== Number(fatal)) return;
  if (unfinished) print({ unfinished });
  process.kill(process.pid, "SIGKILL");
}

const toFake: typeof fetch = (address, init) => {
  point();
  return fetch(url + new URL(String(address)).pathname, init);
};
const options = { model: "fake", apiKey: "sk-test-0123456789abcdef", fetch: toFake };
const engine =
  api === "chat"
    ? openaiCompatible({ ...options, baseURL: `${url}/v1` })
    : (api === "messages" ? anthropic : openai)(options);

const acting = (name: string, needsApproval = false) =>
  tool({
    name,
    description: "Acts.",
    input: z.object({ n: z.number() }),
    needsApproval,
    execute({ n }, { callId, memory }) {
      point();
      print({ did: `${name} ${n}`, callId });
      memory.agent.append("done", n);
      point(callId);
      return `${name} ${n}`;
    },
  });

const [Ticket, Topic] = [
  flockType("Ticket", z.string()),
  flockType("Topic", z.object({ n: z.number() })),
];
const [Finding, Reply] = ["Finding", "Reply"].map((name) =>
  flockType(name, z.object({ seen: z.array(z.string()) })),
);
const store = schema
  ? postgresStore({ connectionString: where, schema, takeOverAfter: "1s" })
  : sqliteStore(where);
const flock = new Flock({ store, engine });
const researcher = flock
  .agent("researcher")
  .consumes(Topic)
  .publishes(Finding)
  .withTools(acting("buy", true));
flock
  .agent("support")
  .consumes(Ticket)
  .publishes(Reply)
  .withTools(acting("mail"), acting("refund", true), researcher);

await flock.publish(Ticket, "Help.", { idempotencyKey: "the ticket" });
for (;;) {
  await flock.runUntilIdle();
  const [request] = await flock.requests();
  if (!request) break;
  point();
  await flock.respond(request.id, { approved: true });
  point();
}
const [run] = await flock.store.backend.runs({});
const memory = await flock.store.backend.state({
  scope: "agent",
  owner: "support",
  key: "memory:done",
});
print({ result: { replies: await flock.store.getByType(Reply), usage: run?.usage, memory } });
await flock.close();
