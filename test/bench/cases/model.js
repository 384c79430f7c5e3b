// CPU time per streamed model call, --on flock or sdk, over --api responses, chat or messages.
import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { caseOptions, report } from "../harness/case.js";
import { REPLY } from "../model/reply.js";

const { on, api, calls, warmup } = caseOptions({
  on: "flock",
  api: "responses",
  calls: 1000,
  warmup: 500,
});
const AT_ONCE = 16;

const server = fork(new URL("../model/server.js", import.meta.url), { execArgv: [] });
const [port] = await once(server, "message");
const { prepare } = await import(`../model/${on}.js`);
const call = await prepare(api, `http://127.0.0.1:${port}`);

async function callMany(count) {
  const replies = [];
  let started = 0;
  const caller = async () => {
    while (started++ < count) replies.push(await call());
  };
  await Promise.all(Array.from({ length: AT_ONCE }, caller));
  return replies;
}

await callMany(warmup);
const before = process.cpuUsage();
const replies = await callMany(calls);
const { user, system } = process.cpuUsage(before);
server.disconnect();
assert.deepEqual(replies, Array(calls).fill(REPLY));
report({ microseconds: (user + system) / calls });
