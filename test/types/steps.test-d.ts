import { Flock, flockType, type HumanRequest, type Tool, tool } from "flock-agents";
import { expectTypeOf } from "vitest";
import { z } from "zod";

const Order = flockType("Order", z.object({ cents: z.number().default(0) }));
const Verdict = flockType("Verdict", z.object({ ok: z.boolean() }));
const flock = new Flock();
const check = flock.agent("check").consumes(Order).publishes(Verdict);

const refund = tool({
  name: "refund",
  description: "",
  input: z.object({ cents: z.number() }),
  needsApproval: ({ cents }, { callId }) => cents > callId.length,
  execute: ({ cents }, { step }) => step("pay", () => cents),
});
expectTypeOf(refund).toExtend<Tool>();
flock.agent("support").withTools(refund, check);
// @ts-expect-error: it is neither a tool nor an agent.
flock.agent("wrong").withTools({ name: "x" });

flock
  .agent("checkout")
  .consumes(Order)
  .publishes(Verdict)
  .handle(async (order, ctx) => {
    expectTypeOf(await ctx.step("a", async () => 1)).toEqualTypeOf<number>();
    expectTypeOf(await ctx.call(check, order)).toEqualTypeOf<{ ok: boolean }>();
    expectTypeOf(await ctx.call("check", order)).toBeUnknown();
    await ctx.call(check, {});
    // @ts-expect-error: it is no Order.
    await ctx.call(check, { cents: "1" });
    // @ts-expect-error: it is no Verdict.
    await ctx.publish(Verdict, { ok: 1 });
  });

for (const request of await flock.requests()) {
  expectTypeOf(request).toExtend<HumanRequest>();
  if (request.kind === "approval") expectTypeOf(request.tool.name).toBeString();
}
