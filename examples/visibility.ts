// Visibility decides which agents an artifact can reach, and explain() says why one did not run.
import { Flock, flockType, Visibility } from "flock-agents";
import { z } from "zod";

const Payslip = flockType("Payslip", z.object({ employee: z.number(), cents: z.number() }));
const Transfer = flockType("Transfer", z.object({ cents: z.number() }));

const flock = new Flock();
flock
  .agent("payroll")
  .identity({ labels: ["finance"] })
  .consumes(Payslip)
  .publishes(Transfer, { visibility: "inherit" })
  .handle(({ cents }) => ({ cents }));
flock
  .agent("newsletter")
  .consumes(Payslip)
  .consumes(Transfer)
  .handle(() => console.log("The newsletter saw a salary."));

const { artifacts } = await flock.run(
  Payslip,
  { employee: 17, cents: 410_000 },
  { visibility: Visibility.labelled(["finance"]) },
);
for (const { id, type } of artifacts) {
  for (const { agent, outcome } of await flock.explain(id))
    console.log(`${type} at ${agent}: ${outcome}`);
}
