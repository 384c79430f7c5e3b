import { setTimeout as sleep } from "node:timers/promises";
import { Visibility } from "flock-agents";
import { callTool, scriptedModel } from "flock-agents/testing";
import { expect, test } from "vitest";
import { eventually, latch } from "../postgres/postgres-flocks.js";
import { refundTool, stateKeys } from "../steps/setup.js";
import { chunksOf, collect, dataOf, Message, Reply, recalling, THREAD, textOf } from "./setup.js";

const QUIETLY = { ...THREAD, throwOnError: false };
const say = async (flock, text, options = {}) =>
  (await flock.run(Message, text, { ...THREAD, ...options })).get(Reply)[0];
const messagesOf = async (flock, options = undefined) =>
  (await flock.history("thread", options)).map(({ inputs }) => inputs[0].payload);

const refunding = (flock, script) =>
  flock
    .agent("assistant")
    .consumes(Message)
    .publishes(Reply)
    .conversation()
    .withTools(refundTool().refund)
    .withEngine(scriptedModel(script));

/** What holds on every store. `open` gives a flock on a new board, with the agents that `declare` adds. */
export function testThreads(open) {
  test("a thread's turns run in order, also across a retry, while other threads go on", async () => {
    const other = latch();
    const flock = await open((each) =>
      recalling(each, async (text, { attempt }) => {
        if (text === "x") other.open();
        if (text === "a") await other.opened;
        if (text === "b" && attempt === 1) throw new Error("Once.");
      }).retry({ attempts: 2, backoff: 20 }),
    );
    for (const text of "abc") await flock.publish(Message, text, THREAD);
    expect(await say(flock, "x", { correlationId: "other" })).toBe("x");
    expect(await say(flock, "d")).toBe("a b c d");
    expect(await messagesOf(flock, { limit: 2 })).toEqual(["c", "d"]);
    expect(await flock.history("unknown")).toEqual([]);
  });

  test("the steps of a pruned turn go, while those of its thread's other turns stay", async () => {
    const script = [(_results, { input }) => callTool("refund", { cents: Number(input) }), "Done."];
    const flock = await open(
      (each) =>
        each
          .agent("assistant")
          .consumes(Message)
          .publishes(Reply)
          .conversation()
          .withTools(refundTool().refund)
          .withEngine(scriptedModel(script)),
      { transcripts: true },
    );
    for (const cents of ["500", "1", "2"]) await say(flock, cents);
    const [{ id, runId: parked }] = await flock.requests();
    const [, { runId: kept }] = await flock.history("thread");
    await flock.store.prune({ keep: 2 });
    const journals = (await stateKeys(flock)).filter((key) => key.startsWith("journal:"));
    expect(new Set(journals.map((key) => key.split(":")[1]))).toEqual(new Set([parked, kept]));
    await flock.respond(id, { approved: true });
    await flock.runUntilIdle();
    expect(await messagesOf(flock)).toEqual(["2", "500"]);
  });

  test("an attempt that takes no step knows what the one before published, and removes its steps", async () => {
    const flock = await open((each) =>
      each
        .agent("a")
        .consumes(Message)
        .publishes(Reply)
        .retry({ attempts: 2, backoff: 1 })
        .handle(async (text, ctx) => {
          if (ctx.hasPublished) return;
          await ctx.publish(Reply, text);
          throw new Error("Once.");
        }),
    );
    expect((await flock.run(Message, "a")).get(Reply)).toEqual(["a"]);
    expect((await stateKeys(flock)).filter((key) => key.startsWith("journal:"))).toEqual([]);
    expect(await flock.invoke("a", "b")).toBe("b");
  });

  test("maxConcurrency limits the threads that run at once", async () => {
    let [running, most] = [0, 0];
    const flock = await open((each) =>
      recalling(each, async () => {
        most = Math.max(most, ++running);
        await eventually(() => expect(most).toBeGreaterThan(1));
        await sleep(5);
        running--;
      }).maxConcurrency(2),
    );
    for (const correlationId of "pqrs")
      for (const text of "ab") await flock.publish(Message, text, { correlationId });
    await flock.runUntilIdle();
    const replies = (await flock.store.query({ type: Reply })).map(({ payload }) => payload);
    expect([most, replies.sort().join()]).toEqual([2, "a,a,a,a,a b,a b,a b,a b"]);
  });

  test("failed and stopped turns are left out, and block nothing", async () => {
    const started = latch();
    const flock = await open((each) =>
      recalling(each, async (text, { signal }) => {
        if (text === "fail") throw new Error("No.");
        if (text !== "stop") return;
        started.open();
        await sleep(60_000, undefined, { signal });
      }),
    );
    await say(flock, "a");
    await say(flock, "fail", QUIETLY);
    const stop = new AbortController();
    const stopped = say(flock, "stop", { signal: stop.signal }).catch(() => "stopped");
    await started.opened;
    const next = say(flock, "b");
    stop.abort();
    expect([await stopped, await next]).toEqual(["stopped", "a b"]);
    expect(await messagesOf(flock)).toEqual(["a", "b"]);
  });

  test("history is kept apart by agent and by the input's visibility", async () => {
    const flock = await open((each) => {
      recalling(each).identity({ labels: ["x", "y"] });
      each
        .agent("counter")
        .consumes(Message)
        .conversation()
        .handle((_text, { history, log }) => {
          if (history.some(({ agent }) => agent !== "counter")) throw new Error("Not mine.");
          log.debug("counted");
        });
    });
    await say(flock, "secret", { visibility: Visibility.labelled(["x", "y"]) });
    expect([await say(flock, "a"), await say(flock, "b")]).toEqual(["a", "a b"]);
    const visibility = Visibility.labelled(["y", "x"]);
    expect(await say(flock, "more", { visibility })).toBe("secret more");
    expect(await messagesOf(flock)).toEqual(["secret", "a", "a", "b", "b", "more"]);
  });

  test("a turn goes with its artifacts, and a thread with its workflow", async () => {
    const flock = await open((each) => recalling(each));
    for (const text of "abc") await say(flock, text);
    await flock.store.prune({ keep: 3 });
    expect([await messagesOf(flock), await say(flock, "d")]).toEqual([["c"], "c d"]);
    expect((await stateKeys(flock)).filter((key) => key.startsWith("turn:"))).toHaveLength(2);
    await flock.store.prune({ keep: 0 });
    expect([await stateKeys(flock), await say(flock, "e")]).toEqual([[], "e"]);
  });

  test("pruning deletes a turn's tool results and rewritten input, with no turn after it", async () => {
    const script = [(_results, { input }) => callTool("refund", { cents: Number(input) }), "Done."];
    const flock = await open((each) =>
      refunding(each, script).withUtilities({
        name: "round",
        onPreEvaluate: (text) => ({ input: `${text}.0` }),
      }),
    );
    const stored = async () => {
      const values = (await collect(flock.store.backend.dump())).map(({ state }) => state?.value);
      return JSON.stringify(values)
        .match(/paid \d+|\d+\.0/g)
        ?.toSorted();
    };
    for (const cents of ["11", "22", "33"]) await say(flock, cents);
    await flock.store.prune({ keep: 4 });
    expect(await stored()).toEqual(["22.0", "33.0", "paid 22", "paid 33"]);
    expect(await messagesOf(flock)).toEqual(["22", "33"]);

    // The messages stay, and with them their runs, so here it is the next turn that deletes.
    await flock.store.prune({ type: Reply, keep: 0 });
    await say(flock, "44");
    expect([await stored(), await messagesOf(flock)]).toEqual([["44.0", "paid 44"], ["44"]]);
  });

  test.each([true, false])("follow after respond obeys partial: %s", async (partial) => {
    const flock = await open((each) =>
      refunding(each, [callTool("refund", { cents: 500 }), "It is paid."]),
    );
    await say(flock, "Refund me.");
    await flock.respond((await flock.requests())[0].id, { approved: true });
    const events = await collect(flock.follow("thread", { partial }));
    const outputs = dataOf(events, "run:partial").map(({ output }) => output);
    expect([outputs, textOf(events)]).toEqual([partial ? ["It is paid."] : [], "It is paid."]);
  });

  test("follow gives the reply after an approval, and ends when the workflow rests", async () => {
    const flock = await open((each) =>
      refunding(each, [callTool("refund", { cents: 500 }), "It is paid."]),
    );
    await say(flock, "Refund me.");
    expect(await collect(flock.follow("thread"))).toEqual([]);
    const following = flock.follow("thread");
    await flock.respond((await flock.requests())[0].id, { approved: true });
    const events = await collect(following);
    expect([textOf(events), events.at(-1).type]).toEqual(["It is paid.", "run:completed"]);
    const [{ rounds }] = await flock.history("thread");
    expect(rounds[0].calls).toMatchObject([{ input: { cents: 500 }, output: "paid 500" }]);
  });

  test("follow after respond begins at the first answer, and a later one does not", async () => {
    const calls = [200, 300].map((cents) => callTool("refund", { cents }));
    const flock = await open((each) => refunding(each, [calls, "It is paid."]));
    const approveAll = async () => {
      await say(flock, "Refund me.");
      for (const { id } of await flock.requests()) await flock.respond(id, { approved: true });
    };
    await approveAll();
    const events = await collect(flock.follow("thread"));
    const results = chunksOf(events, "tool_result").map(({ output }) => output);
    expect([results.toSorted(), textOf(events)]).toEqual([["paid 200", "paid 300"], "It is paid."]);
    expect(await collect(flock.follow("thread"))).toEqual([]);

    await approveAll();
    await flock.runUntilIdle();
    await sleep(5);
    expect(await collect(flock.follow("thread"))).toEqual([]);
  });

  test("follow after respond has the output that the person gave", async () => {
    const flock = await open((each) =>
      each.agent("person").consumes(Message).publishes(Reply).askHuman(),
    );
    await say(flock, "Anybody there?");
    await flock.respond((await flock.requests())[0].id, "Yes.");
    const published = dataOf(await collect(flock.follow("thread")), "artifact:published");
    expect(published).toMatchObject([{ payload: "Yes." }]);
  });

  test("follow joins a run under way, hears only its workflow, and cancels nothing", async () => {
    const [started, finish] = [latch(), latch()];
    const flock = await open((each) =>
      recalling(each, async (text, ctx) => {
        started.open();
        const ticking = setInterval(() => ctx.stream(text), 5);
        await finish.opened;
        clearInterval(ticking);
      }),
    );
    await flock.publish(Message, "a", THREAD);
    await started.opened;
    await flock.publish(Message, "x", { correlationId: "other" });
    for await (const { type } of flock.follow("thread")) if (type === "run:chunk") break;
    const stop = new AbortController();
    const aborted = collect(flock.follow("thread", { signal: stop.signal }));
    stop.abort();
    await aborted;

    const events = [];
    for await (const event of flock.follow("thread")) {
      events.push(event);
      if (event.type === "run:chunk") finish.open();
    }
    const chunks = dataOf(events, "run:chunk").map(({ source, chunk }) => `${source} ${chunk}`);
    expect(new Set(chunks)).toEqual(new Set(["agent a"]));
    expect(dataOf(events, "artifact:published")).toMatchObject([{ type: "Reply", payload: "a" }]);
  });
}
