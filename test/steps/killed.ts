import { expect } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { bundle, startNode } from "../store/child.js";

const call = (name, n) => ({ name, input: { n } });
const ROUNDS = {
  support: [
    [call("mail", 1)],
    [call("refund", 2), call("refund", 3)],
    [call("researcher", 4)],
    [call("mail", 6)],
  ],
  researcher: [[call("buy", 5)]],
};

/** The next reply depends on the request alone, and the answer holds all the results. */
function reply({ system, results }) {
  let left = results.length;
  for (const calls of ROUNDS[/agent "(\w+)"/.exec(system)[1]]) {
    if (left === 0) return { thinking: true, calls };
    left -= calls.length;
  }
  return { thinking: true, answer: { seen: results } };
}

export const bundleProgram = (path: string) =>
  bundle(new URL("support-program.ts", import.meta.url), path);

/** Restarts the program until it ends by itself. With a `seed`, each life dies at its third to seventh point. */
export async function runToEnd(program: string, api: string, store: string[], seed?: number) {
  const { url, requests, refusals } = await fakeProvider(reply);
  const lines = [];
  let state = seed;
  for (let kills = 0; ; kills++) {
    state &&= (state * 48_271) % 2_147_483_647;
    const ended = await startNode(program, api, url, String(state ? 3 + (state % 5) : 0), ...store)
      .ended;
    lines.push(...ended.lines.map((line) => JSON.parse(line)));
    if (ended.signal) continue;
    expect([ended.code, refusals], ended.stderr).toEqual([0, []]);
    return { kills, lines, bodies: requests.map(({ body }) => body), result: lines.at(-1).result };
  }
}

export function expectSameAsUninterrupted(killed, whole) {
  expect(killed.kills).toBeGreaterThanOrEqual(3);
  expect(whole.result).toMatchObject({
    usage: { calls: 7, outputTokens: 140 },
    memory: [1, 2, 3, 6],
  });
  expect(killed.result).toEqual(whole.result);
  // The same requests, each once: signatures and reasoning items included.
  expect(killed.bodies).toEqual(whole.bodies);

  // A tool acts again only if it was killed before it returned, and then under the same callId.
  const acts = killed.lines.filter(({ did }) => did);
  const finished = killed.lines.filter(({ did }, at) => did && !killed.lines[at + 1]?.unfinished);
  expect(finished.map(({ did }) => did)).toEqual([
    "mail 1",
    "refund 2",
    "refund 3",
    "buy 5",
    "mail 6",
  ]);
  expect(new Set(acts.map(({ callId }) => callId)).size).toBe(5);
}
