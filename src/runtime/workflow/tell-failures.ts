import { setAlarm } from "../../util/alarm.js";
import type { Channel } from "../../util/channel.js";
import type { FailureLog, Waiter } from "../report/failure-log.js";

/** How long after a stream's work has ended its reader may take to reach a failure, before that is logged. */
const READING_MS = 1000;

/** A stream's events, for a reader. The application has heard of a failure only once the reader has taken its event. */
export function tellFailures<Event extends { readonly type: string; readonly data: unknown }>(
  failureLog: FailureLog,
  waiter: Waiter,
  channel: Channel<Event>,
  ended: Promise<void>,
): AsyncIterableIterator<Event> {
  let cancelAlarm: (() => void) | undefined;
  const release = () => {
    cancelAlarm?.();
    failureLog.release(waiter);
  };
  void ended.then(() => {
    if (failureLog.hasUntold(waiter)) cancelAlarm = setAlarm(Date.now() + READING_MS, release);
    else release();
  });
  return {
    async next() {
      const result = await channel.next();
      const run = result.value?.data as { runId: string };
      if (result.value?.type === "run:retrying") failureLog.retries.forget(run.runId);
      if (result.value?.type === "run:failed") {
        failureLog.markTold(waiter, run.runId);
        if (cancelAlarm && !failureLog.hasUntold(waiter)) release();
      }
      return result;
    },
    return: () => channel.return().finally(release),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
