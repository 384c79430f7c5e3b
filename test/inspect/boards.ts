import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Flock, flockType } from "flock-agents";
import { onTestFinished } from "vitest";
import { z } from "zod";

export const Code = flockType("Code", z.object({ path: z.string() }));
export const Bugs = flockType("Bugs", z.object({ found: z.array(z.string()) }));
export const Risks = flockType("Risks", z.object({ found: z.array(z.string()) }));
export const Review = flockType("Review", z.object({ verdict: z.string() }));

/** Every character that ends a string, a tag, a label or a line somewhere. */
export const NASTY = `</script><img src=x onerror="document.title='run'"><!-- \\ " ' \` %%{init}%% |]) \n\u2028 &amp; $& 🐦`;

export const PRICES = { "test/model": { input: 2, output: 8 } };

export function openFlock(options = {}) {
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const flock = new Flock({ prices: PRICES, logger, ...options });
  onTestFinished(() => flock.close({ grace: 0 }));
  return flock;
}

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "flock-inspect-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** An engine whose every call uses 1,000 tokens in and 250 out: $0.004 at `PRICES`. */
export function paidEngine(answer, model = "test/model") {
  return {
    async evaluate(request) {
      const call = { model, estimateInputTokens: () => 1000, maxOutputTokens: undefined };
      (await request.reserve(call)).settle({ inputTokens: 1000, outputTokens: 250 });
      return answer(request.input);
    },
  };
}

/** Code → Bugs and Risks → Review. "risks" costs money, and fails on a path with "bad" in it. */
export function reviewFlock(options = {}) {
  const flock = openFlock(options);
  flock
    .agent("bugs")
    .consumes(Code)
    .publishes(Bugs)
    .handle(({ path }) => ({ found: [`a bug in ${path}`] }));
  const findRisks = ({ path }) => {
    if (path.includes("bad")) throw new Error(`cannot read ${path}`);
    return { found: [] };
  };
  flock.agent("risks").consumes(Code).publishes(Risks).withEngine(paidEngine(findRisks));
  flock
    .agent("reviewer")
    .consumes(Bugs, Risks)
    .publishes(Review)
    .handle(() => ({ verdict: "approve" }));
  return flock;
}

/** Reviews each path in a workflow of that name. */
export async function reviewAll(flock, paths) {
  for (const path of paths) await flock.publish(Code, { path }, { correlationId: path });
  return flock.runUntilIdle({ throwOnError: false });
}
