import type { Flock } from "flock-agents";
import { fail, numbered, range } from "../fixtures.js";
import { type Scenario, TYPE_COUNT } from "./scenario.js";
import { inFakeTime, sleep } from "./stage.js";

const TYPES = range(TYPE_COUNT).map((index) => numbered(`T${index}`));

/** An artifact that an agent's own code got to look at. */
export interface Sighting {
  agent: string;
  at: number;
  /** A payload's number is unique on the board. */
  n: number;
}

/** Plays a scenario to its end. `turmoil` adds cancellation, timeouts, retries and deferral. */
export async function perform(flock: Flock, scenario: Scenario, turmoil: boolean) {
  const sightings: Sighting[] = [];
  const endings: { agent: string; artifactId: string; end: string }[] = [];
  const counters = { payloads: 0, calls: 0, decisions: 0, retries: 0, deferrals: 0, timeouts: 0 };
  const fresh = () => ({ n: counters.payloads++ });

  for (const [index, spec] of scenario.agents.entries()) {
    const name = `a${index}`;
    const see = ({ n }) => sightings.push({ agent: name, n, at: Date.now() });
    const by = spec.keyed ? (payload) => see(payload) && payload.n % 3 : undefined;
    const gate = spec.inputs.length > 1 && {
      surplus: spec.surplus,
      join: (by ?? spec.within) && { by, within: spec.within },
    };
    const where = (payload) => see(payload) && !(spec.evenOnly && payload.n % 2);
    const agent = flock
      .agent(name)
      .identity(spec.identity)
      .consumes(...spec.inputs.map((type) => TYPES[type]), { ...gate, where, batch: spec.batch })
      .publishes(TYPES[spec.output], { fanOut: spec.fanOut, visibility: spec.visibility })
      .handle(async (input, ctx) => {
        const { takes, end } = scenario.fates[counters.calls++ % scenario.fates.length];
        [input].flat(2).forEach(see);
        (await ctx.getArtifacts(TYPES[counters.calls % TYPE_COUNT])).forEach(see);
        if (takes > 0) await sleep(takes);
        if (end === "throw") fail();
        if (end === "invalid") return "invalid";
        // A cap on the board ends loops that the breaker would let grow large.
        if (end === "nothing" || counters.payloads > 80) return undefined;
        return spec.fanOut ? range(spec.fanOut).map(fresh) : fresh();
      });
    if (spec.maxConcurrency) agent.maxConcurrency(spec.maxConcurrency);
    if (turmoil) agent.retry({ attempts: spec.attempts, backoff: 2 });
    if (turmoil && spec.timeout) agent.timeout(spec.timeout);
  }

  if (turmoil && scenario.decisions.length > 0) {
    const decisions = [...scenario.decisions, "continue"];
    flock.addComponent({
      onBeforeSchedule() {
        const decision = decisions[counters.decisions++ % decisions.length];
        if (decision.defer) counters.deferrals++;
        return decision;
      },
    });
  }

  const ended =
    (end: string) =>
    ({ agent, inputIds }) =>
      endings.push(...inputIds.map((artifactId) => ({ agent, artifactId, end })));
  flock.on("run:completed", ended("consumed"));
  flock.on("run:failed", ended("failed"));
  flock.on("run:failed", ({ error }) => error.code === "timeout" && counters.timeouts++);
  flock.on("run:retrying", () => counters.retries++);
  flock.on("artifact:dropped", ({ agent, artifactId, reason }) =>
    endings.push({ agent, artifactId, end: reason }),
  );

  const results: { family: string[]; endingsSoFar: number }[] = [];
  const publish = async ({ type, visibility, viaRun }, correlationId: string) => {
    const options = { visibility, correlationId };
    if (!viaRun) return void (await flock.publish(TYPES[type], fresh(), options));
    const { artifacts } = await flock.run(TYPES[type], fresh(), {
      ...options,
      throwOnError: false,
    });
    results.push({ family: artifacts.map(({ id }) => id), endingsSoFar: endings.length });
  };
  const reports = await inFakeTime(direct(flock, scenario, turmoil, publish));
  for (const { agent, artifactIds } of await flock.waiting())
    ended("waiting")({ agent, inputIds: artifactIds });
  const board = await flock.store.query();
  // Closing runs partial batches, which is no part of the scenario.
  return structuredClone({
    board,
    endings,
    sightings,
    results,
    counters,
    totals: reports.map(({ totals }) => totals),
  });
}

async function direct(flock: Flock, { steps, flush }: Scenario, turmoil: boolean, publish) {
  const calls = [];
  for (const [index, step] of steps.entries()) {
    calls.push(publish(step, `w${index}`));
    if (!step.viaRun) await calls.at(-1);
    if (step.pause > 0) await sleep(step.pause);
    if (turmoil && step.cancel !== undefined) await flock.cancel(`w${step.cancel % calls.length}`);
  }
  await Promise.all(calls);
  const reports = [];
  for (;;) {
    const report = await flock.runUntilIdle({ flush, throwOnError: false });
    reports.push(report);
    const moving = (await flock.waiting()).some(({ until }) => until);
    if (!moving && report.runs + report.totals.dropped === 0 && reports.length > 1) return reports;
    await sleep(5);
  }
}
