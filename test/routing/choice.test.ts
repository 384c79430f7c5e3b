import { choice, flockType } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { APIS, setup } from "../engine/setup.js";
import { routerOn, Team, Ticket } from "./setup.js";

const echo = { evaluate: ({ input }) => ({ choice: input.text }) };

test("each ticket reaches the agents of its choice, and nothing is left waiting", async () => {
  const { flock } = routerOn(echo);
  const seen = [];
  const listen = (name, ...keys) =>
    flock
      .agent(name)
      .consumes(Ticket, Team.is(...keys))
      .handle(([ticket, team]) => void seen.push(`${name}: ${ticket.text} as ${team.choice}`));
  listen("refunds", "billing");
  listen("oncall", "tech", "unsure");

  for (const text of ["billing", "tech", "unsure"])
    expect((await flock.run(Ticket, { text })).status).toBe("completed");
  expect(seen).toEqual([
    "refunds: billing as billing",
    "oncall: tech as tech",
    "oncall: unsure as unsure",
  ]);
  expect((await flock.runUntilIdle()).waiting).toEqual([]);
});

test("an unsure ticket waits for a person", async () => {
  const { flock } = routerOn(echo);
  const Note = flockType("Note", z.string());
  flock.agent("triage").consumes(Ticket, Team.is("unsure")).publishes(Note).askHuman();
  await flock.publishMany(Ticket, [{ text: "billing" }, { text: "unsure" }]);
  await flock.runUntilIdle();
  expect(await flock.requests()).toMatchObject([
    { agent: "triage", inputs: [{ payload: { text: "unsure" } }, { type: "Team" }] },
  ]);
});

test.each(APIS)(
  "on %s the model is told each description, and a wrong key is repaired",
  async (api) => {
    const answer = (key) => ({ answer: { choice: key, confidence: null, reason: null } });
    const { ask, requests, refusals } = await setup(api, [answer("sales"), answer("tech")], {
      type: Team,
    });
    expect(await ask()).toEqual({ choice: "tech" });
    expect(JSON.stringify(requests[0].body)).toMatch(
      /billing\W+Wants a refund.+tech\W+Reports a crash/,
    );
    expect(requests).toHaveLength(2);
    expect(refusals).toEqual([]);
  },
);

test("a server that may not show the schema to its model gets the descriptions in the prompt", async () => {
  const { ask, requests } = await setup("chat", [{ answer: { choice: "tech" } }], { type: Team });
  await ask();
  expect(requests[0].body.messages[0].content).toContain("Wants a refund");
});

test("a retired option is migrated like any other payload", () => {
  const migrate = () => ({ choice: "unsure" });
  expect(choice("Team", { a: "A" }, { version: 2, migrate })).toMatchObject({
    version: 2,
    migrate,
  });
});

test.each([
  [() => choice("Team", {}), /a description for each option/],
  [() => choice("Team", ["billing"]), /a description for each option/],
  [() => choice("Team", { billing: " " }), /"billing" needs a description/],
  [() => choice("Team", { unsure: "No idea" }), /has "unsure" already/],
  [() => Team.is("biling"), /Did you mean "billing"/],
  [() => Team.is(), /at least one/],
])("%s is refused", (mistake, message) => {
  expect(mistake).toThrow(message);
});
