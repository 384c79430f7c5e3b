import { AsyncLocalStorage } from "node:async_hooks";
import fc from "fast-check";
import { flockType, tool, Visibility } from "flock-agents";
import { expect } from "vitest";
import { z } from "zod";
import { range, turns } from "./setup.js";

// Every payload lists the calls that it was made from. So each run, event and result can be checked
// against the calls that it really serves, without asking the flock.
const TYPES = range(5).map((n) => flockType(`T${n}`, z.object({ calls: z.array(z.number()) })));
const TENANTS = ["acme", "globex"];
const session = new AsyncLocalStorage();

const agent = fc.record({
  from: fc.nat(2),
  step: fc.integer({ min: 1, max: 2 }),
  takes: fc.constantFrom("one", "one", "gate", "batch", "timed batch"),
  gives: fc.constantFrom("handler", "tool", "publish"),
  isFlaky: fc.boolean(),
  failsFor: fc.nat(15),
  turns: fc.nat(3),
});
const call = fc.record({
  method: fc.constantFrom("run", "run", "stream", "stream", "publish", "invoke"),
  tenant: fc.constantFrom(...TENANTS),
  correlationId: fc.constantFrom("chat", "chat", "other", undefined),
  hasLocals: fc.constantFrom(true, true, false),
  startsAfter: fc.nat(4),
  givesUpAfter: fc.option(fc.nat(12), { nil: undefined, freq: 2 }),
});
export const scenarios = fc.record({
  agents: fc.array(agent, { minLength: 3, maxLength: 6 }),
  calls: fc.array(call, { minLength: 8, maxLength: 14 }),
});

/** For flocks that share a board. */
export const makeLocals = (origin) => ({ call: origin.payload.calls[0], isMade: true });

const callsIn = (payloads) => [...new Set(payloads.flatMap(({ calls }) => calls))];

/** Plays a scenario on flocks that share a board, and fails if anything of one call reaches another. */
export async function expectIsolated(scenario, flocks, logs) {
  const calls = scenario.calls.map((plan, id) => ({
    ...plan,
    id,
    flock: flocks[id % flocks.length],
    locals: plan.hasLocals ? { call: id, token: `secret ${id}` } : undefined,
    controller: new AbortController(),
    isPending: false,
    events: [],
  }));
  const sightings = [];
  for (const flock of flocks) {
    for (const tenant of TENANTS) {
      const see = (served, { locals, origin }) => {
        const own = served.length === 1 ? calls[served[0]] : undefined;
        const isAwaited = own?.isPending && own.flock === flock && !own.controller.signal.aborted;
        sightings.push({ tenant, served, own, isAwaited, locals, origin, as: session.getStore() });
      };
      const entry = { from: 0, step: 1, takes: "one", gives: "handler", turns: 1 };
      for (const [index, plan] of [entry, ...scenario.agents].entries())
        declare(flock, `${tenant} ${index}`, tenant, plan, see);
    }
  }
  await session.run("start", () => Promise.all(flocks.map((flock) => flock.start())));
  await Promise.all(calls.map((each) => session.run(each.id, () => perform(each))));
  await session.run("idle", () => flocks[0].runUntilIdle({ flush: true, throwOnError: false }));

  const board = await flocks[0].store.query();
  for (const sighting of sightings) checkRun(sighting, calls, flocks.length > 1);
  for (const each of calls) checkCall(each, board);
  const told = calls.map(({ events, result, error }) => [events, result, error?.message]);
  expect(JSON.stringify([board, told, logs])).not.toContain("secret");
  return sightings;
}

function declare(flock, name, tenantId, plan, see) {
  const [from, to] = [TYPES[plan.from], TYPES[plan.from + plan.step]];
  const visibility = Visibility.tenant(tenantId);
  const consumes = {
    one: [from],
    gate: plan.from === 0 ? [from] : [TYPES[0], from],
    batch: [from, { batch: { size: 2 } }],
    "timed batch": [from, { batch: { size: 3, timeout: 3 } }],
  }[plan.takes];
  const attempted = new Set();
  const work = async (calls, ctx) => {
    see(calls, ctx);
    await turns(plan.turns);
    see(calls, ctx);
    const isFirst = attempted.size < attempted.add(ctx.runId).size;
    if ((plan.isFlaky && isFirst) || calls.includes(plan.failsFor))
      throw new Error(JSON.stringify(calls));
    return { calls };
  };
  const builder = flock
    .agent(name)
    .identity({ tenantId })
    .consumes(...consumes)
    .retry({ attempts: 2, backoff: 1 });
  if (plan.gives === "tool") {
    const input = z.array(z.number());
    builder
      .publishes(to, { visibility })
      .withTools(tool({ name: "work", description: "", input, execute: work }))
      .withEngine({
        evaluate({ inputs, tools, signal, stream }) {
          const calls = callsIn(inputs.map(({ payload }) => payload));
          stream(calls);
          return tools[0].execute(calls, { agent: name, signal });
        },
      });
    return;
  }
  builder.publishes(to, { visibility }).handle(async (input, ctx) => {
    const calls = callsIn([input].flat());
    ctx.stream(calls);
    const output = await work(calls, ctx);
    if (plan.gives !== "publish" || ctx.signal.aborted) return output;
    await flock.publish(to, output, { correlationId: ctx.correlationId, visibility });
  });
}

async function perform(call) {
  const { id, flock, method, tenant, correlationId, locals, controller } = call;
  const payload = { calls: [id] };
  const options = { correlationId, locals, visibility: Visibility.tenant(tenant) };
  const waiting = { ...options, signal: controller.signal };
  await turns(call.startsAfter);
  if (call.givesUpAfter !== undefined) void turns(call.givesUpAfter).then(() => controller.abort());
  call.isPending = method === "run" || method === "stream";
  try {
    if (method === "publish") await flock.publish(TYPES[0], payload, options);
    else if (method === "invoke")
      await flock.invoke(`${tenant} 0`, payload, { locals, signal: controller.signal });
    else if (method === "run") call.result = await flock.run(TYPES[0], payload, waiting);
    else
      for await (const event of flock.stream(TYPES[0], payload, waiting)) call.events.push(event);
  } catch (error) {
    call.error = error;
  }
  call.isPending = false;
}

function checkRun({ tenant, served, own, isAwaited, locals, origin, as }, calls, isShared) {
  expect(served.map((id) => calls[id].tenant)).toEqual(served.map(() => tenant));
  // Where nothing depends on it, what a run publishes is an origin of its own. So one call can have
  // several origins, and an origin can come from several calls.
  if (!own) {
    expect([locals, as]).toEqual([{}, undefined]);
    if (origin) expect(origin.payload.calls.toSorted()).toEqual(served.toSorted());
    return;
  }
  const isTracked = isShared || isAwaited || own.locals;
  if (isTracked || origin) expect(origin?.payload).toEqual({ calls: [own.id] });
  if (isShared && locals.isMade) expect(locals.call).toBe(own.id);
  else if (own.locals) expect(locals).toBe(own.locals);
  else expect(locals).toEqual({});
  if (isAwaited || own.method === "invoke") expect(as).toBe(own.id);
  else expect(own.method === "publish" ? [undefined] : [undefined, own.id]).toContain(as);
}

function checkCall({ id, events, result, error, controller }, board) {
  const byId = new Map(board.map((artifact) => [artifact.id, artifact]));
  // A WorkflowError belongs to the calls of the failed run's inputs.
  const callsOf = (artifactId) => {
    const { payload, parents } = byId.get(artifactId);
    return payload.calls ?? parents.flatMap(callsOf);
  };
  const expectOwn = (artifactIds) => expect(artifactIds.flatMap(callsOf)).toContain(id);

  for (const { type, data } of events) {
    expectOwn(data.inputIds ?? [data.artifactId ?? data.id]);
    if (type === "run:chunk") expect(data.chunk).toContain(id);
  }
  if (error && error.code !== "runs_failed")
    return expect([error.code, controller.signal.aborted]).toEqual(["cancelled", true]);
  const report = error?.report ?? result;
  if (!report) return;
  for (const artifact of report.artifacts) expectOwn([artifact.id]);
  for (const { artifactIds } of report.waiting) expectOwn(artifactIds);
  for (const { artifactId } of report.dropped) expectOwn([artifactId]);
  for (const failure of report.failures) expect(JSON.parse(failure.error.message)).toContain(id);
}
