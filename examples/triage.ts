// Support tickets go to the team whose description is closest in meaning, by a real model that needs
// no key and no network. Pass your own tickets as arguments.
import { createInterface } from "node:readline/promises";
import { ValidationError } from "flock-agents";
import { Assignment, supportDesk, Ticket } from "./triage/desk.js";
import { startLocalModel } from "./triage/local-model.js";

const SAMPLES = [
  "You took the money from my card twice this month.",
  "The dashboard freezes whenever I open a report.",
  "My parcel has been stuck at the depot for a week.",
  "I forgot my password and the reset link never comes.",
  "What is a good wine to go with fish?",
];
const texts = process.argv.length > 2 ? process.argv.slice(2) : SAMPLES;

const model = startLocalModel();
const flock = supportDesk(model.embed);
flock
  .agent("printer")
  .consumes(Ticket, Assignment)
  .handle(([{ text }, { team }]) => console.log(`${team}: ${text}`));

await flock.publishMany(
  Ticket,
  texts.map((text, id) => ({ id, text })),
);
await flock.runUntilIdle();
await model.close();

const terminal = createInterface({ input: process.stdin });
const lines = terminal[Symbol.asyncIterator]();
for (const { id, inputs } of await flock.requests()) {
  const { text } = Ticket.schema.parse(inputs[0]?.payload);
  console.log(`Which team takes "${text}"? (billing, tech, shipping, account)`);
  for (let line = await lines.next(); !line.done; line = await lines.next()) {
    try {
      await flock.respond(id, { team: line.value.trim() });
      break;
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      console.log(error.message);
    }
  }
}
terminal.close();
await flock.runUntilIdle();
