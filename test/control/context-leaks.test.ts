import { inspect } from "node:util";
import { Context, Visibility } from "flock-agents";
import { describe, expect, it } from "vitest";
import { fail, Note, STORES, Step, setup, Task } from "./setup.js";

const HIDDEN = [
  Visibility.private(["other"]),
  Visibility.tenant("theirs"),
  Visibility.labelled(["staff", "admin"]),
  Visibility.after("1h"),
];

describe.each(STORES)("on %s", (_, newStore) => {
  /** The context that an agent gets from a provider, on a board with one note it may see. */
  async function contextFrom(providerFor) {
    const { flock } = setup({ store: newStore() });
    const context = [];
    const notes = [await flock.publish(Note, { text: "open" }, { correlationId: "one" })];
    for (const visibility of HIDDEN)
      notes.push(
        await flock.publish(Note, { text: "secret" }, { visibility, correlationId: "one" }),
      );
    flock
      .agent("reader")
      .identity({ tenantId: "ours", labels: ["staff"] })
      .consumes(Task)
      .withContext(providerFor(flock, notes))
      .handle((_, ctx) => void context.push(...ctx.context));
    await flock.run(Task, { n: 1 }, { replyTo: notes });
    return context;
  }
  const selecting = (select) => (flock, notes) => ({ select: () => select(flock, notes) });

  it.each([
    ["board()", () => Context.board()],
    ["correlated()", () => Context.correlated()],
    ["lineage()", () => Context.lineage()],
    ["recent(1)", () => Context.recent(1)],
    ["timeWindow()", () => Context.timeWindow("1h")],
    ["a provider that reads the whole store", selecting((flock) => flock.store.query())],
    ["one that repeats artifacts", selecting((_, notes) => [...notes, ...notes])],
    [
      "one that calls them public",
      selecting((_, notes) => notes.map((note) => ({ ...note, visibility: Visibility.public() }))),
    ],
    [
      "one that backdates them",
      selecting((_, notes) => notes.map((note) => ({ ...note, createdAt: new Date(0) }))),
    ],
    [
      "one that invents ids",
      selecting((_, [open, hidden]) => [
        open,
        { ...open, id: "invented", payload: hidden.payload },
      ]),
    ],
  ])("leaks nothing through %s", async (_, providerFor) => {
    expect((await contextFrom(providerFor)).map(({ payload }) => payload.text)).toEqual(["open"]);
  });

  it("shows the provider itself nothing hidden", async () => {
    const seen = [];
    await contextFrom(() => ({
      async select(request) {
        const { board } = request;
        seen.push(request, await board.query(), await board.latest(), await board.lineage());
        return [];
      },
    }));
    const dump = inspect(seen, { depth: 12, showHidden: true });
    expect([dump.includes("open"), dump.includes("secret")]).toEqual([true, false]);
  });

  it("lets a provider shorten a payload, but takes the envelope from the board", async () => {
    const shorten = (_, [open]) => [
      { ...open, payload: { text: "op…" }, type: Step.name, producedBy: "boss" },
    ];
    expect(await contextFrom(selecting(shorten))).toMatchObject([
      { payload: { text: "op…" }, type: "Note", producedBy: "external" },
    ]);
  });

  it.each([
    ["throws", () => fail(), "boom"],
    ["returns bare payloads", () => [{ text: "x" }], "must return artifacts"],
    ["returns nothing", () => {}, "must return artifacts"],
  ])("fails the run of a provider that %s", async (_, select, message) => {
    await expect(contextFrom(selecting(select))).rejects.toThrow(message);
  });
});
