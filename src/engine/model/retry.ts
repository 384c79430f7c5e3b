import { sleep } from "../../util/alarm.js";
import { ModelRequestError } from "../errors.js";
import { backoff, type Throttle } from "./throttle.js";

/** A provider that asks for a longer wait has run out for the hour or the day. */
const LONGEST_WAIT = 120_000;
/** How often a request may be turned away for nothing while the provider serves others. */
const FREE_REFUSALS = 20;

interface Retries {
  readonly throttle: Throttle;
  readonly maxRetries: number;
  readonly signal: AbortSignal;
  onRetry(error: ModelRequestError): void;
}

/** Sends a request under the provider's slow-down, and again after each transient failure. */
export async function withRetries<Result>(
  send: () => Promise<Result>,
  { throttle, maxRetries, signal, onRetry }: Retries,
): Promise<Result> {
  let failures = 0;
  let freeRefusals = maxRetries > 0 ? FREE_REFUSALS : 0;
  for (;;) {
    const slot = await throttle.acquire(signal);
    try {
      const result = await send();
      slot.release(true);
      return result;
    } catch (error) {
      const isTransient = error instanceof ModelRequestError && error.retryable;
      if (!isTransient || (error.retryAfter ?? 0) > LONGEST_WAIT) {
        slot.release(false);
        throw error;
      }
      const isBusy = error.reason === "rate_limit" || error.status === 503 || error.status === 529;
      if (!isBusy) slot.release(false);
      const isFree = isBusy && slot.refuse(error.retryAfter) && freeRefusals-- > 0;
      if (!isFree) failures += 1 + slot.roundsLost;
      if (failures > maxRetries) throw error;
      onRetry(error);
      // The throttle does the waiting for a busy provider.
      if (!isBusy) await sleep(error.retryAfter ?? backoff(failures), signal);
    }
  }
}
