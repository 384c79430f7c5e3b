import {
  all,
  type Flock,
  flockType,
  only,
  optional,
  Visibility,
  WorkflowError,
} from "flock-agents";
import { z } from "zod";

const numbered = <Name extends string>(name: Name) => flockType(name, z.object({ n: z.number() }));
const paired = <Name extends string>(name: Name) =>
  flockType(name, z.object({ n: z.number(), other: z.number() }));

export const [Order, Payment] = [numbered("Order"), numbered("Payment")];
const [Price, Stock, Quote] = [numbered("Price"), numbered("Stock"), paired("Quote")];
const [Receipt, Shipped, Counted] = [paired("Receipt"), numbered("Shipped"), numbered("Counted")];
const [Held, Released, Approved] = [numbered("Held"), numbered("Released"), numbered("Approved")];
const [Filed, Audited, Tick] = [numbered("Filed"), numbered("Audited"), numbered("Tick")];
const [Retried, Mourned] = [
  numbered("Retried"),
  flockType("Mourned", z.object({ of: z.string() })),
];
const [Line, Checked, Total] = [paired("Line"), paired("Checked"), paired("Total")];
const [Summary, Flagged] = [paired("Summary"), numbered("Flagged")];
const OldNote = numbered("Note");
const NewNote = flockType("Note", z.object({ n: z.number(), text: z.string() }), {
  version: 2,
  migrate: (old) => ({ ...(old as object), text: "" }),
});

export const TICKS = 20;
/** These orders go to a person, and fail for good in one agent. */
export const isSpecial = (n: number) => n % 10 === 0;
/** Into how many lines an order is split. */
export const linesOf = (n: number) => n % 3;

const byNumber = ({ n }: { n: number }) => n;

/** The new release adds a subscription to this agent. */
export function declareAudit(flock: Flock, release: "old" | "new") {
  const audit = flock.agent("audit").consumes(Tick, { where: () => false });
  if (release === "new") audit.consumes(Payment);
  audit.publishes(Audited).handle((input) => input);
}

/** An application with every kind of subscription. The new release also raises the version of Note. */
export function declareShop(flock: Flock, release: "old" | "new", work: () => unknown) {
  const Note = release === "new" ? NewNote : OldNote;
  const after = async <Output>(output: Output) => {
    await work();
    return output;
  };
  const agent = (name: string) => flock.agent(name);
  const special = { where: ({ n }: { n: number }) => isSpecial(n) };

  agent("price").consumes(Order).publishes(Price).handle(after);
  agent("stock").consumes(Order).publishes(Stock).handle(after);
  agent("gate")
    .consumes(Price, Stock)
    .publishes(Quote)
    .handle(([price, stock]) => after({ n: price.n, other: stock.n }));
  agent("join")
    .consumes(Quote, Payment, { join: { by: byNumber, within: "1h" } })
    .publishes(Receipt)
    .handle(([quote, payment]) => after({ n: quote.n, other: payment.n }));
  agent("batch")
    .consumes(Receipt, { batch: { size: 7, timeout: "300ms" } })
    .publishes(Shipped, { fanOut: { min: 1, max: 7 } })
    .handle((receipts) => after(receipts.map(({ n }) => ({ n }))));
  agent("one at a time")
    .consumes(Order, special)
    .maxConcurrency(1)
    .publishes(Counted)
    .handle(({ n }, { memory }) => {
      memory.agent.update("count", (count = 0) => Number(count) + 1);
      return after({ n });
    });
  agent("flaky")
    .consumes(Order, special)
    .retry({ attempts: 2, backoff: "50ms" })
    .publishes(Retried)
    .handle((order, { attempt }) => (attempt === 1 ? Promise.reject(new Error("once")) : order));
  agent("broken")
    .consumes(Order, special)
    .handle(() => Promise.reject(new Error("always")));
  agent("mourn")
    .consumes(WorkflowError)
    .publishes(Mourned)
    .handle(({ agent }) => ({ of: agent }));
  agent("hold")
    .consumes(Order, special)
    .publishes(Held, { visibility: Visibility.after("200ms") })
    .handle(after);
  agent("embargo").consumes(Held).publishes(Released).handle(after);
  agent("person").consumes(Released).publishes(Approved).askHuman();
  agent("note")
    .consumes(Order)
    .publishes(Note)
    .handle(({ n }) => after(release === "new" ? { n, text: "new" } : { n }));
  agent("file")
    .consumes(Note)
    .publishes(Filed)
    .handle(({ n }) => after({ n }));
  agent("split")
    .consumes(Order)
    .publishes(Line, { fanOut: { min: 0, max: 2 } })
    .handle(({ n }) => after(Array.from({ length: linesOf(n) }, (_, other) => ({ n, other }))));
  agent("check").consumes(Line).publishes(Checked).handle(after);
  agent("all")
    .consumes(Order, all(Checked))
    .publishes(Total)
    .handle(([{ n }, lines]) => {
      const inPlace = lines.filter((line, index) => line.n === n && line.other === index);
      return after({ n, other: inPlace.length });
    });
  agent("optional")
    .consumes(Order, optional(Retried))
    .publishes(Summary)
    .handle(([{ n }, retried]) => after({ n, other: retried?.n ?? -1 }));
  agent("only")
    .consumes(
      Order,
      only(Price, ({ n }) => isSpecial(n)),
    )
    .publishes(Flagged)
    .handle(([order]) => after(order));
  agent("timer")
    .schedule({ every: "150ms", maxRepeats: TICKS })
    .publishes(Tick)
    .handle((_, { trigger }) => ({ n: trigger.type === "timer" ? trigger.iteration : -1 }));
  declareAudit(flock, release);
}
