import { setTimeout as sleep } from "node:timers/promises";
import { all, only, optional, Visibility, WorkflowError } from "flock-agents";
import { expect, test, vi } from "vitest";
import { A, B, items, latch, range } from "../core/fixtures.js";
import {
  ANY_NUMBER,
  declareResearch,
  declareWriter,
  Essay,
  Finding,
  inputsOf,
  Note,
  onEachBoard,
  plain,
  Question,
  Topic,
} from "./setup.js";

const failOn = (bad: number) => (question: { n: number }) => {
  if (question.n === bad) throw new Error("no sources");
  return question;
};

onEachBoard((start) => {
  test("each of 20 callers gets its own fan-out, in the order of the fan-out", async () => {
    const flock = start();
    declareResearch(flock, (question) => sleep(20 - question.n, question));
    const written = declareWriter(flock);

    const results = await Promise.all(items(20).map((topic) => flock.run(Topic, topic)));

    expect(results.map(({ status }) => status)).toEqual(range(20).map(() => "completed"));
    expect(written).toHaveLength(20);
    expect(written).toEqual(expect.arrayContaining(range(20).map((n) => [n, range(n)])));
  });

  test("the order holds through a step that makes the same type again", async () => {
    const flock = start();
    flock
      .agent("plan")
      .consumes(Topic)
      .publishes(Question, ANY_NUMBER)
      .handle(() => items(4));
    flock
      .agent("refine")
      .consumes(Question)
      .publishes(Question)
      .handle((q) => sleep(20 - 5 * q.n, q));
    flock
      .agent("answer")
      .consumes(Question, { from: ["refine"] })
      .publishes(Finding)
      .handle((q) => q);
    const written = declareWriter(flock);

    await flock.run(Topic, { n: 9 });

    expect(written).toEqual([[9, [0, 1, 2, 3]]]);
  });

  test("the results of several agents come in the order of their declaration", async () => {
    const flock = start();
    for (const n of range(3))
      flock
        .agent(`judge ${3 - n}`)
        .consumes(Topic)
        .publishes(Finding)
        .handle(() => sleep(15 - 5 * n, { n }));
    const written = declareWriter(flock);

    await flock.run(Topic, { n: 9 });

    expect(written).toEqual([[9, [0, 1, 2]]]);
  });

  test("an unrelated branch holds nothing up, nor does a gate that needs the result", async () => {
    const flock = start();
    declareResearch(flock);
    flock.agent("lawyer").consumes(Topic).publishes(Note).askHuman();
    flock
      .agent("critic")
      .consumes(Topic, Essay)
      .publishes(Question)
      .handle(() => undefined);
    const written = inputsOf(flock.agent("writer").consumes(Topic, all(Finding)).publishes(Essay));

    await flock.run(Topic, { n: 2 });

    expect(written).toEqual([[2, [0, 1]]]);
  });

  test("where no path is declared, every run that descends from the anchor counts", async () => {
    const flock = start();
    flock
      .agent("researcher")
      .consumes(Question)
      .publishes(Finding)
      .handle((q) => sleep(9 - 3 * q.n, q));
    flock
      .agent("boss")
      .consumes(Topic)
      .handle(async ({ n }, ctx) => {
        await sleep(5);
        for (const question of items(n)) ctx.instruct("researcher", question);
      });
    const written = declareWriter(flock);

    await flock.run(Topic, { n: 3 });

    expect(written).toEqual([[3, [0, 1, 2]]]);
  });

  test("gathers nest, and mix with plain types", async () => {
    const flock = start();
    flock
      .agent("chapters")
      .consumes(A)
      .publishes(Topic, ANY_NUMBER)
      .handle(() => [{ n: 3 }, { n: 0 }, { n: 1 }]);
    flock
      .agent("cover")
      .consumes(A)
      .publishes(B)
      .handle(() => sleep(30, { n: 7 }));
    declareResearch(flock, (question) => sleep(question.n * 5, question));
    flock
      .agent("writer")
      .consumes(Topic, all(Finding))
      .publishes(Essay)
      .handle(([, found]) => ({ n: found.length }));
    const books = inputsOf(flock.agent("binder").consumes(A, all(Essay), B, optional(Note)));

    await flock.run(A, { n: 1 });

    expect(books).toEqual([[1, [3, 0, 1], 7, undefined]]);
  });

  test("in a loop, each lap gathers its own", async () => {
    const flock = start();
    declareResearch(flock);
    const laps: unknown[] = [];
    flock
      .agent("writer")
      .consumes(Topic, all(Finding))
      .publishes(Topic)
      .preventSelfTrigger(false)
      .handle((input) => {
        laps.push(plain(input));
        return input[0].n > 0 ? { n: input[0].n - 1 } : undefined;
      });

    await flock.run(Topic, { n: 2 });

    expect(laps).toEqual([
      [2, [0, 1]],
      [1, [0]],
      [0, []],
    ]);
  });

  test("optional runs on the first match or without one, and later matches are late", async () => {
    const flock = start();
    declareResearch(flock, (question) => sleep(question.n * 30, question));
    const edited = inputsOf(flock.agent("editor").consumes(Topic, optional(Finding)));

    await flock.run(Topic, { n: 0 });
    const { dropped } = await flock.run(Topic, { n: 2 });

    expect(edited).toEqual([
      [0, undefined],
      [2, 0],
    ]);
    expect(dropped).toMatchObject([{ agent: "editor", reason: "late" }]);
  });

  test("what descends from an anchor that was passed over is filtered, and not late", async () => {
    const flock = start();
    declareResearch(flock, (question) => sleep(10, question));
    flock
      .agent("router")
      .consumes(Topic)
      .publishes(B)
      .handle((topic) => topic);
    const isBig = ({ n }) => n > 2;
    const written = [
      inputsOf(flock.agent("picky").consumes(Topic, all(Finding), { where: { Topic: isBig } })),
      inputsOf(flock.agent("tagged").consumes(Topic, all(Finding), { from: ["researcher"] })),
      inputsOf(flock.agent("routed").consumes(Topic, only(B, isBig), all(Finding))),
    ];

    const result = await flock.run(Topic, { n: 2 });

    expect(written).toEqual([[], [], []]);
    expect(result).toMatchObject({ status: "completed", waiting: [], dropped: [] });
    expect(await flock.explain(result.artifacts.at(-1)?.id as string)).toMatchObject(
      written.map(() => ({ outcome: "filtered", rule: "anchor" })),
    );
  });

  test("a second match of only is late", async () => {
    const flock = start();
    declareResearch(flock, (question) => sleep(question.n * 30, question));
    inputsOf(
      flock.agent("first").consumes(
        Topic,
        only(Finding, () => true),
      ),
    );

    expect((await flock.run(Topic, { n: 2 })).dropped).toMatchObject([{ reason: "late" }]);
  });

  test.each([
    ["completes", "completed", [{ n: 2 }]],
    ["fails", "waiting", []],
  ])(
    "run() waits for a group that another call's run holds, until that %s",
    async (end, status, essays) => {
      const flock = start();
      const slow = latch();
      declareResearch(flock, async (question) => {
        await slow.opened;
        if (end === "fails") throw new Error("no sources");
        return question;
      });
      flock
        .agent("writer")
        .consumes(Topic, all(Finding))
        .publishes(Essay)
        .handle(([, found]) => ({ n: found.length }));
      const asked = flock.run(Topic, { n: 1 }, { throwOnError: false });
      const topic = await vi.waitUntil(
        async () => (await flock.store.query({ type: Topic }))[0],
        20_000,
      );

      const reply = flock.run(Finding, { n: 7 }, { replyTo: topic });
      await sleep(60).then(slow.open);

      const result = await reply;
      expect([result.status, result.get(Essay)]).toEqual([status, essays]);
      await asked;
    },
  );

  test.each(["run", "publish"] as const)(
    "after %s(), a run() inside a run does not wait for the group that this run holds",
    async (method) => {
      const flock = start();
      flock
        .agent("finder")
        .consumes(Topic)
        .publishes(Finding)
        .handle(async (_, { inputs }) => {
          await sleep(1);
          await flock.run(Finding, { n: 1 }, { replyTo: inputs[0] });
          return { n: 2 };
        });
      const written = declareWriter(flock);

      await flock[method](Topic, { n: 0 });
      await flock.runUntilIdle();

      expect(written).toEqual([[0, [2, 1]]]);
    },
  );

  test.each([
    ["nothing", true],
    ["a person", undefined],
    ["the host", undefined],
  ])(
    "behind a gate that waits for %s, a gate has unreachable: %s",
    async (awaited, unreachable) => {
      const flock = start();
      if (awaited === "a person") flock.agent("source").consumes(A).publishes(B).askHuman();
      if (awaited === "nothing") inputsOf(flock.agent("source").consumes(A).publishes(B));
      inputsOf(flock.agent("first").consumes(A, B).publishes(Note));
      inputsOf(flock.agent("second").consumes(A, Note).publishes(Essay));
      inputsOf(flock.agent("third").consumes(A, Essay, optional(Finding)));

      const { waiting } = await flock.run(A, { n: 1 });

      expect(
        waiting.filter(({ kind }) => kind !== "human").map((each) => each.unreachable),
      ).toEqual([unreachable, unreachable, unreachable]);
    },
  );

  test("only takes one branch, and the others leave nothing behind", async () => {
    const flock = start();
    flock
      .agent("router")
      .consumes(A)
      .publishes(B)
      .handle(({ n }) => ({ n: n % 2 }));
    const even = inputsOf(
      flock.agent("even").consumes(
        A,
        only(B, ({ n }) => n === 0),
      ),
    );
    const odd = inputsOf(
      flock.agent("odd").consumes(
        A,
        only(B, ({ n }) => n === 1),
      ),
    );

    const result = await flock.run(A, { n: 7 });

    expect([even, odd]).toEqual([[], [[7, 1]]]);
    expect(result).toMatchObject({ status: "completed", waiting: [], dropped: [] });
    expect(await flock.explain(result.correlationId)).toMatchObject([
      { agent: "router", outcome: "ran" },
      { agent: "even", outcome: "filtered", rule: "only" },
      { agent: "odd", outcome: "ran" },
    ]);
  });

  test.each([
    ["retry", [0, 1, 2]],
    ["dismiss", [0, 2]],
  ] as const)("a dead letter holds the group until %s", async (action, expected) => {
    const flock = start();
    let bad = 1;
    declareResearch(flock, (question) => failOn(bad)(question));
    const written = declareWriter(flock);

    const { waiting, correlationId } = await flock.run(Topic, { n: 3 }, { throwOnError: false });
    const [{ runId }] = await flock.deadLetters();
    expect(waiting).toMatchObject([
      {
        kind: "gather",
        lacks: ["Finding"],
        heldBy: [{ agent: "researcher", kind: "failed", runId }],
      },
    ]);
    expect((await flock.explain(correlationId)).at(-1)?.message).toContain(runId);
    expect(written).toEqual([]);

    bad = -1;
    await flock[action](runId);
    await flock.runUntilIdle({ throwOnError: false });
    expect(written).toEqual([[3, expected]]);
  });

  test("all(WorkflowError) goes ahead without the failed parts, if the agent gets their errors", async () => {
    const flock = start();
    declareResearch(flock, failOn(1));
    const gather = [Topic, all(Finding), all(WorkflowError)] as const;
    const told = inputsOf(flock.agent("told").consumes(...gather));
    const untold = inputsOf(
      flock.agent("untold").consumes(...gather, { where: { WorkflowError: () => false } }),
    );

    await flock.run(Topic, { n: 3 }, { throwOnError: false });

    expect(told).toEqual([[3, [0, 2], ["researcher"]]]);
    expect(untold).toEqual([]);
  });

  test("a timeout runs with what has come, and run() waits for it", async () => {
    const flock = start();
    flock
      .agent("quick")
      .consumes(Topic)
      .publishes(Finding)
      .handle(() => ({ n: 1 }));
    flock.agent("person").consumes(Topic).publishes(Finding).askHuman();
    const seen: unknown[] = [];
    flock
      .agent("writer")
      .consumes(Topic, all(Finding, { timeout: 400 }), all(WorkflowError))
      .handle((input, ctx) => void seen.push(plain(input), ctx.trigger));

    await flock.run(Topic, { n: 0 });
    expect(seen).toEqual([[0, [1], []], { type: "gather", reason: "timeout" }]);

    const [request] = await flock.requests();
    await flock.respond(request.id, { n: 2 });
    expect((await flock.runUntilIdle()).dropped).toMatchObject([{ reason: "late" }]);
  });

  test("a person and an untimed batch on the way hold the group, and are named", async () => {
    const flock = start();
    flock.agent("person").consumes(Topic).publishes(Finding).askHuman();
    flock
      .agent("bulk")
      .consumes(Topic, { batch: { size: 5 } })
      .publishes(Finding)
      .handle(() => ({ n: 2 }));
    const written = declareWriter(flock);

    const { status, waiting } = await flock.run(Topic, { n: 0 });
    const [request] = await flock.requests();

    expect(status).toBe("waiting");
    expect(waiting.find(({ kind }) => kind === "gather")?.heldBy).toEqual(
      expect.arrayContaining([
        { agent: "person", kind: "human", runId: request.id },
        { agent: "bulk", kind: "batch" },
      ]),
    );
    await flock.respond(request.id, { n: 1 });
    await flock.runUntilIdle({ flush: true });
    expect(written).toEqual([[0, [1, 2]]]);
  });

  test("a run that publishes early, and then waits for a person, holds the group until it ends", async () => {
    const flock = start();
    const person = flock.agent("person").consumes(A).publishes(B).askHuman();
    flock
      .agent("planner")
      .consumes(Topic)
      .publishes(Question, ANY_NUMBER)
      .handle(async (_, ctx) => {
        for (const question of items(2)) await ctx.publish(Question, question);
        return [await ctx.call(person, { n: 0 })];
      });
    flock
      .agent("researcher")
      .consumes(Question)
      .publishes(Finding)
      .handle((q) => sleep(q.n === 0 ? 20 : 0, q));
    const written = declareWriter(flock);

    expect((await flock.run(Topic, { n: 0 })).status).toBe("waiting");
    expect(written).toEqual([]);
    const [request] = await flock.requests();
    await flock.respond(request.id, { n: 2 });
    await flock.runUntilIdle();

    expect(written).toEqual([[0, [0, 1, 2]]]);
  });

  test("an embargo holds the group, and what the agent may not see is left out", async () => {
    const flock = start();
    const visibilities = [Visibility.after(40), Visibility.private(["other"]), Visibility.public()];
    flock
      .agent("finder")
      .consumes(Topic)
      .publishes(Finding, { fanOut: 3, visibility: ({ n }) => visibilities[n] })
      .handle(() => items(3));
    const written = declareWriter(flock);

    await flock.run(Topic, { n: 0 });

    expect(written).toEqual([[0, [0, 2]]]);
  });

  test("cancelling drops the group, which never runs on a part", async () => {
    const flock = start();
    const started = latch();
    declareResearch(flock, (question) => {
      if (question.n === 0) return question;
      started.open();
      return latch().opened;
    });
    const written = declareWriter(flock);
    const { correlationId } = await flock.publish(Topic, { n: 2 });
    await flock.start();
    await started.opened;

    await flock.cancel(correlationId);

    expect((await flock.runUntilIdle()).waiting).toEqual([]);
    expect(written).toEqual([]);
  });

  test("a caller who gives up on a reply leaves the anchor's group to its own call", async () => {
    const flock = start();
    const giveUp = new AbortController();
    flock.agent("person").consumes(Topic).publishes(Finding).askHuman();
    flock
      .agent("slow")
      .consumes(Note)
      .publishes(Finding)
      .handle(() => {
        giveUp.abort();
        return latch().opened as never;
      });
    const written = declareWriter(flock);
    const { artifacts } = await flock.run(Topic, { n: 0 });

    await expect(
      flock.run(Note, { n: 5 }, { replyTo: artifacts[0], signal: giveUp.signal }),
    ).rejects.toThrow();
    const [request] = await flock.requests();
    await flock.respond(request.id, { n: 1 });
    await flock.runUntilIdle();

    expect(written).toEqual([[0, [1]]]);
  });

  test("a batch that mixes anchors fails their groups by name; one that keeps them apart works", async () => {
    const outcome = async (by?: (item: unknown, artifact: { correlationId: string }) => string) => {
      const flock = start();
      flock
        .agent("plan")
        .consumes(Topic)
        .publishes(Question)
        .handle((topic) => topic);
      flock
        .agent("bulk")
        .consumes(Question, { batch: { size: 9, by } })
        .publishes(Finding, ANY_NUMBER)
        .handle((all) => all);
      const written = declareWriter(flock);
      await flock.publishMany(Topic, items(2));
      const { failures } = await flock.runUntilIdle({ flush: true, throwOnError: false });
      return { written, errors: failures.map(({ error }) => error.message) };
    };

    const mixed = expect.stringContaining('agent "bulk" took the work of several Topic');
    expect(await outcome()).toEqual({ written: [], errors: [mixed, mixed] });
    expect(await outcome((_, { correlationId }) => correlationId)).toEqual({
      written: [
        [0, [0]],
        [1, [1]],
      ],
      errors: [],
    });
  });

  test("a batch behind a gather gets whole groups", async () => {
    const flock = start();
    declareResearch(flock);
    const batches = inputsOf(
      flock.agent("writer").consumes(Topic, all(Finding), { batch: { size: 3 } }),
    );

    for (const n of [2, 0, 1]) await flock.run(Topic, { n });

    expect(batches).toEqual([
      [
        [2, [0, 1]],
        [0, []],
        [1, [0]],
      ],
    ]);
  });

  test("a gather that is declared while work is under way counts that work", async () => {
    const flock = start();
    const slow = latch();
    declareResearch(flock, (question) =>
      question.n === 0 ? slow.opened.then(() => question) : question,
    );
    await flock.start();
    await flock.publish(Topic, { n: 300 });
    await vi.waitFor(
      async () => expect(await flock.store.getByType(Finding)).toHaveLength(299),
      20_000,
    );
    const written = declareWriter(flock);

    await flock.replay({}, { agents: ["writer"] });
    slow.open();
    await flock.runUntilIdle();

    expect(written).toEqual([[300, range(300)]]);
  });

  test("a gate that nothing can complete says so, and is dropped only with retention.unreachable", async () => {
    const run = async (unreachable?: number) => {
      const flock = start({ retention: { unreachable } });
      flock
        .agent("silent")
        .consumes(A)
        .publishes(B)
        .handle(() => undefined);
      flock
        .agent("pair")
        .consumes(A, B)
        .handle(() => {});
      flock
        .agent("host")
        .consumes(A, Note)
        .handle(() => {});
      const { waiting, correlationId } = await flock.run(A, { n: 1 });
      const explained = async () => (await flock.explain(correlationId)).slice(1);
      return { waiting, explained };
    };

    const kept = await run();
    const limited = await run(200);

    expect(kept.waiting.map(({ agent, unreachable }) => [agent, unreachable])).toEqual([
      ["pair", true],
      ["host", undefined],
    ]);
    await vi.waitFor(
      async () =>
        expect(await limited.explained()).toMatchObject([
          { reason: "unreachable" },
          { outcome: "waiting" },
        ]),
      20_000,
    );
    expect((await kept.explained())[0].message).toContain("nothing on the board can complete it");
  });
});
