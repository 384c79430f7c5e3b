import { expect, onTestFinished, test } from "vitest";
import { Assignment, supportDesk, Ticket } from "../../examples/triage/desk.js";
import { startLocalModel } from "../../examples/triage/local-model.js";
import { TICKETS } from "./triage-tickets.js";

test("the real model routes 43 of 44 tickets as labelled", { timeout: 120_000 }, async () => {
  const handlers = () =>
    ["uncaughtException", "unhandledRejection"].map((name) => process.listenerCount(name));
  const before = handlers();
  const model = startLocalModel();
  onTestFinished(() => model.close());
  const flock = supportDesk(model.embed);
  onTestFinished(() => flock.close());
  const routed = new Map();
  flock
    .agent("observer")
    .consumes(Ticket, Assignment)
    .handle(([{ id }, { team }]) => void routed.set(id, team));

  const labelled = Object.entries(TICKETS).flatMap(([label, texts]) =>
    texts.map((text) => ({ label, text })),
  );
  await flock.publishMany(
    Ticket,
    labelled.map(({ text }, id) => ({ id, text })),
  );
  await flock.runUntilIdle();
  for (const { inputs } of await flock.requests()) routed.set(inputs[0].payload.id, "unsure");

  expect(routed.size).toBe(44);
  expect(labelled.filter(({ label }, id) => routed.get(id) !== label)).toEqual([
    {
      label: "billing",
      text: "I cancelled in January but money is still leaving my bank account.",
    },
  ]);
  expect(handlers()).toEqual(before);
});
