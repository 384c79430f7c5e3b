import { invalidArgument } from "../../../board/check.js";
import type { Change, Refusal } from "../../../store/change.js";
import { mayPass } from "../../../store/errors.js";
import { sleep } from "../../../util/alarm.js";
import type { Runtime } from "../../runtime.js";
import type { Background } from "./background.js";
import { isMatch, type Leads } from "./leads.js";

const PAUSE_MS = 250;

/** A matcher decided on deliveries that were no longer all open. */
export class Outdated extends Error {}

/** The backend's `commit`, with what a shared board adds to it. */
export async function commitShared(
  { backend, watches }: Runtime,
  leads: Leads,
  background: Background,
  change: Change,
): Promise<Refusal | undefined> {
  const root = change.run ? undefined : change.artifacts?.[0];
  if (root && watches.accountsOf({ correlationId: root.correlationId, inputs: [] }).length > 0) {
    throw invalidArgument(
      "The budget of one run() cannot be held on a board that processes share. Give each flock a budget instead: new Flock({ budget }).",
    );
  }
  for (;;) {
    try {
      const refusal = await backend.commit(change);
      if (refusal && isMatch(change)) throw new Outdated();
      return refusal;
    } catch (error) {
      if (isMatch(change)) leads.doubt(change.settle?.[0]?.agent);
      // A run's result outwaits any outage. Its `from` makes a second commit harmless.
      const isResult = change.from === "queued" && change.run?.status !== "cancelled";
      if (!isResult || !mayPass(error) || !background.isOn) throw error;
      background.warn(error);
      await sleep(PAUSE_MS);
    }
  }
}
