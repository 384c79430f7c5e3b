// A fan-out, a diamond, a batch and a join. The process kills itself at its nth point, wherever that is.
import { writeSync } from "node:fs";
import { type AgentContext, Flock, flockType } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { z } from "zod";

const [path = "", orders, killAt] = process.argv.slice(2);
let points = 0;
function point<Value>(value?: Value): Value {
  if (++points === Number(killAt)) process.kill(process.pid, "SIGKILL");
  return value as Value;
}

const ofOrder = z.object({ order: z.number() });
const ofLine = ofOrder.extend({ line: z.number() });
const Order = flockType("Order", ofOrder);
const Payment = flockType("Payment", ofOrder.extend({ paid: z.bigint() }));
const Line = flockType("Line", ofLine);
const Price = flockType("Price", ofLine.extend({ cents: z.number() }));
const Stock = flockType("Stock", ofLine.extend({ shelf: z.string() }));
const Quote = flockType("Quote", ofLine.extend({ cents: z.number(), shelf: z.string() }));
const Invoice = flockType("Invoice", ofOrder.extend({ total: z.number() }));
const Receipt = flockType("Receipt", ofOrder.extend({ total: z.number(), paid: z.bigint() }));

async function work<Output>(ctx: AgentContext, task: string, output: Output): Promise<Output> {
  writeSync(1, `${ctx.agent}:${task} ${ctx.runId}\n`);
  point();
  // This function runs inside the commit's transaction.
  ctx.memory.agent.update<number>("runs", (runs = 0) => point(runs + 1));
  await new Promise((resolve) => setImmediate(resolve));
  return point(output);
}

const flock = new Flock({ store: sqliteStore(path), concurrency: 6 });
const byOrder = ({ order }: { order: number }) => point(order);
flock
  .agent("split")
  .consumes(Order)
  .publishes(Line, { fanOut: 3 })
  .handle(({ order }, ctx) =>
    work(
      ctx,
      `${order}`,
      [1, 2, 3].map((line) => ({ order, line })),
    ),
  );
flock
  .agent("price")
  .consumes(Line)
  .publishes(Price)
  .handle(({ order, line }, ctx) =>
    work(ctx, `${order}.${line}`, { order, line, cents: order * 10 + line }),
  );
flock
  .agent("stock")
  .consumes(Line)
  .publishes(Stock)
  .handle(({ order, line }, ctx) =>
    work(ctx, `${order}.${line}`, { order, line, shelf: `${order}/${line}` }),
  );
flock
  .agent("quote")
  .consumes(Price, Stock)
  .publishes(Quote)
  .handle(([price, { shelf }], ctx) => work(ctx, shelf, { ...price, shelf }));
flock
  .agent("bill")
  .consumes(Quote, { batch: { size: 3, by: byOrder } })
  .publishes(Invoice)
  .handle((quotes, ctx) => {
    const order = quotes[0]?.order ?? -1;
    return work(ctx, `${order}`, {
      order,
      total: quotes.reduce((sum, { cents }) => sum + cents, 0),
    });
  });
flock
  .agent("settle")
  .consumes(Invoice, Payment, { join: { by: byOrder, within: "1h" } })
  .publishes(Receipt)
  .handle(([invoice, { paid }], ctx) => work(ctx, `${invoice.order}`, { ...invoice, paid }));
// Between a commit and the matching of what it wrote.
flock.on("artifact:published", () => point());

// Past a file size limit, a write should fail as on a full disk and not end the process.
process.on("SIGXFSZ", () => {});

writeSync(1, "ready\n");
for (const { runId } of await flock.deadLetters()) await flock.retry(runId);
for (let order = 0; order < Number(orders); order++) {
  const options = { correlationId: `order-${order}`, idempotencyKey: `${order}` };
  await flock.publish(Order, { order }, options);
  await flock.publish(Payment, { order, paid: BigInt(order) }, options);
}
await flock.runUntilIdle();
await flock.close();
