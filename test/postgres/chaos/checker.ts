import { isSpecial, linesOf, TICKS } from "./shop.js";

/** What is known at the end of a run. It is plain data, so that a test can plant faults in a copy. */
export interface Evidence {
  /** How many orders, numbered from 0, were acknowledged, each with its payment. */
  orders: number;
  /** The first order that was published after the new release had started. */
  firstAfterDeploy: number;
  artifacts: { id: string; type: string; payload: { n?: number; other?: number } }[];
  /** The ids of the artifacts that the front end's listener heard, in order. */
  heard: string[];
  /** The agent of each dead letter. */
  deadLetters: string[];
  /** The counter that "one at a time" keeps in its memory. */
  count: unknown;
  /** Open deliveries, queued runs, claims and jobs. */
  leftOver: number;
  /** What workers wrote as they ended by themselves. */
  crashes: string[];
}

const FOR_EVERY_ORDER =
  "Order Payment Price Stock Quote Receipt Shipped Note Filed Total Summary".split(" ");
const FOR_SPECIAL_ORDERS = "Counted Retried Held Released Approved Flagged".split(" ");

const upTo = (length: number) => Array.from({ length }, (_, n) => n);

/** Lists the promises that a run has broken. */
export function violationsOf(evidence: Evidence): string[] {
  const { artifacts, heard, deadLetters } = evidence;
  const found: string[] = [];
  const ofType = (name: string) => artifacts.filter(({ type }) => type === name);
  const numbersOf = (type: string) => ofType(type).map(({ payload }) => Number(payload.n));
  const orders = upTo(evidence.orders);
  const special = orders.filter(isSpecial);

  function expectOnce(type: string, required: number[], allowed = required) {
    const [seen, known] = [new Set<number>(), new Set(allowed)];
    for (const n of numbersOf(type)) {
      if (seen.has(n)) found.push(`${type} ${n} is doubled`);
      if (!known.has(n)) found.push(`${type} ${n} is unexpected`);
      seen.add(n);
    }
    for (const n of required) if (!seen.has(n)) found.push(`${type} ${n} is lost`);
  }
  for (const type of FOR_EVERY_ORDER) expectOnce(type, orders);
  for (const type of FOR_SPECIAL_ORDERS) expectOnce(type, special);
  expectOnce("Audited", orders.slice(evidence.firstAfterDeploy), orders);
  expectOnce("Tick", upTo(TICKS));

  for (const { type, payload } of [...ofType("Quote"), ...ofType("Receipt")])
    if (payload.n !== payload.other) found.push(`${type} ${payload.n} is wrongly paired`);
  for (const {
    payload: { n = 0, other },
  } of ofType("Total"))
    if (other !== linesOf(n)) found.push(`Total ${n} gathered ${other} lines`);
  for (const {
    payload: { n = 0, other },
  } of ofType("Summary"))
    if (other !== (isSpecial(n) ? n : -1)) found.push(`Summary ${n} is wrongly paired`);
  if (numbersOf("Counted").some((n, index, all) => n < (all[index - 1] ?? 0)))
    found.push("Counted is out of order");
  if (evidence.count !== special.length) found.push(`the memory counted ${evidence.count}`);
  if (deadLetters.join() !== special.map(() => "broken").join())
    found.push(`the dead letters are ${deadLetters}`);
  if (ofType("Mourned").length !== special.length) found.push("failures and Mourned differ");
  if (heard.join() !== artifacts.map(({ id }) => id).join())
    found.push("the listener did not hear the board once and in order");
  if (evidence.leftOver > 0) found.push(`${evidence.leftOver} rows of work are left over`);
  return [...found, ...evidence.crashes.map((text) => `a worker crashed: ${text}`)];
}
