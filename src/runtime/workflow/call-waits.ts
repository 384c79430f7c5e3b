import type { Waiting } from "../../match/waiting.js";
import { copy } from "../../util/copy.js";
import { defineLazy } from "../../util/lazy.js";
import { LIST_CAP, type WaitingList } from "../report/report.js";
import type { PendingCall } from "./pending-calls.js";
import { hasTimedWait, isGatherUnderWay, type TimedWaitParts } from "./timed-waits.js";

/**
 * Says what the work of a call waits for. The callers who share a batch all ask at once, about all
 * that has come of it, so those who ask about the same open work get one answer.
 */
export class CallWaits {
  readonly #underWay = new Map<string, Promise<unknown>>();

  constructor(private readonly parts: TimedWaitParts) {}

  isTimed(call: PendingCall): Promise<boolean> {
    return this.#ask("timed", call, () => hasTimedWait(this.parts, call.deliveries()));
  }

  isHeld(call: PendingCall): Promise<boolean> {
    return this.#ask("held", call, () => isGatherUnderWay(this.parts, call.deliveries()));
  }

  async list(call: PendingCall): Promise<WaitingList> {
    const { waits } = this.parts;
    const all = await this.#ask("list", call, async () => {
      const parked = call.parts().flatMap((part) => [...part.parked.values()]);
      return [...(await waits.ofDeliveries(call.deliveries())), ...(await waits.ofRuns(parked))];
    });
    return { list: all.slice(0, LIST_CAP).map(ownCopy), total: all.length };
  }

  #ask<Answer>(question: string, call: PendingCall, find: () => Promise<Answer>): Promise<Answer> {
    const open = call.parts().filter((part) => part.isWaiting);
    if (open.length === 0 || open.includes(call.work)) return find();
    const key = `${question} ${open.map(({ serial, version }) => `${serial}.${version}`)}`;
    const answer = this.#underWay.get(key) ?? find().finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, answer);
    return answer as Promise<Answer>;
  }
}

/** Long lists are copied only if they are read. */
function ownCopy(waiting: Waiting): Waiting {
  const { artifactIds, has } = waiting;
  if (artifactIds.length <= LIST_CAP) return copy(waiting);
  const own: Waiting = copy({ ...waiting, artifactIds: [], has: [] });
  defineLazy(own, "artifactIds", () => [...artifactIds]);
  return defineLazy(own, "has", () => [...has]);
}
