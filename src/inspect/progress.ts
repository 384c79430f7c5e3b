import { checkFunction, checkOptions } from "../board/check.js";
import { type Duration, toPositiveMillis } from "../board/duration.js";
import { addUsage, NO_USAGE, type Usage } from "../board/usage.js";
import type { Flock } from "../flock.js";
import { ownListener } from "../util/own-listener.js";
import { checkFlock } from "./check-flock.js";
import { about, formatCost, formatCount, plural, shorten } from "./format.js";
import { likelyUsage } from "./likely-usage.js";
import { type RunUsage, usageMeter } from "./usage-meter.js";

/** Options of {@link progress}. */
export interface ProgressOptions {
  /** Default `process.stderr`, which keeps a script's results apart. */
  stream?: { write(text: string): unknown; readonly isTTY?: boolean; readonly columns?: number };
  /** The least time between two lines that stay. Default `"5s"`. */
  interval?: Duration;
}

const FRAME_MS = 100;
const SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const ERASE_LINE = "\r\x1b[2K";

/**
 * Shows the runs from now on: one live line on a terminal, plain lines elsewhere. It ends with the
 * totals when you call the function it returns, the flock closes or the process exits.
 *
 * @example
 * const stop = progress(flock);
 * await flock.runUntilIdle().finally(stop);
 */
export function progress(flock: Flock, options: ProgressOptions = {}): () => void {
  checkFlock(flock, "progress()");
  checkOptions(options, ["stream", "interval"], "progress()");
  const { stream = process.stderr, interval = "5s" } = options;
  checkFunction(stream?.write, "progress(): stream.write");
  const intervalMs = toPositiveMillis(interval, "progress(): interval");
  const animated = stream.isTTY === true && process.env.TERM !== "dumb";
  const tally = { done: 0, failed: 0, cancelled: 0, usage: NO_USAGE };
  let printed = { line: "", at: Date.now() };
  let frame = 0;
  let onScreen = false;
  let stopped = false;

  const erase = () => {
    if (onScreen) stream.write(ERASE_LINE);
    onScreen = false;
  };
  const print = () => {
    erase();
    const line = lineOf(flock, tally);
    if (line === printed.line) return;
    printed = { line, at: Date.now() };
    stream.write(`${line}\n`);
  };
  const tick = () => {
    const { state, running, queued } = flock.stats();
    if (state === "closed") stop();
    else if (animated && running + queued > 0) {
      const line = `${SPINNER[frame++ % SPINNER.length]} ${lineOf(flock, tally)}`;
      // A line that wraps cannot be erased.
      stream.write(ERASE_LINE + shorten(line, (stream.columns || 80) - 1));
      onScreen = true;
    } else if (Date.now() - printed.at >= intervalMs) print();
    else erase();
  };
  const newUsage = usageMeter();
  const count = (outcome: "done" | "failed" | "cancelled") => (run: RunUsage) => {
    tally[outcome]++;
    tally.usage = addUsage(tally.usage, newUsage(run, outcome === "failed"));
  };
  const listeners = [
    flock.on("run:completed", count("done")),
    flock.on("run:failed", ownListener(count("failed"))),
    flock.on("run:cancelled", count("cancelled")),
    // What the script prints after its wait starts on a clean line.
    flock.on("idle", erase),
  ];
  const timer = setInterval(tick, Math.min(FRAME_MS, intervalMs)).unref();
  process.once("exit", stop);

  function stop(): void {
    if (stopped) return;
    stopped = true;
    clearInterval(timer);
    process.off("exit", stop);
    for (const off of listeners) off();
    print();
  }
  return stop;
}

function lineOf(
  flock: Flock,
  tally: { done: number; failed: number; cancelled: number; usage: Usage },
): string {
  const { state, running, queued } = flock.stats();
  const { calls } = tally.usage;
  const { input, output, usd, isEstimate } = likelyUsage(tally.usage);
  return [
    `${formatCount(tally.done)} done`,
    `${formatCount(running)} running`,
    `${formatCount(queued)} queued`,
    `${formatCount(tally.failed)} failed`,
    tally.cancelled > 0 && `${formatCount(tally.cancelled)} cancelled`,
    calls > 0 && about(plural(input + output, "token"), isEstimate),
    calls > 0 && (usd === null ? "cost unknown" : about(formatCost(usd), isEstimate)),
    state === "paused" && "paused",
  ]
    .filter(Boolean)
    .join(", ");
}
