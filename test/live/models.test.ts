import { Flock, flockType, tool } from "flock-agents";
import { describe, it } from "vitest";
import { z } from "zod";
import { restate, TABLE } from "../engine/schema-table.js";

// These tests call real services and cost money. LIVE_MODELS takes model ids, separated by commas.
const { LIVE_MODELS, OPENAI_API_KEY, ANTHROPIC_API_KEY } = process.env;
const models = (
  LIVE_MODELS?.split(",") ?? [
    OPENAI_API_KEY && "openai/gpt-4.1",
    ANTHROPIC_API_KEY && "anthropic/claude-haiku-4-5",
  ]
).filter(Boolean);

if (models.length === 0)
  it.skip("needs OPENAI_API_KEY, ANTHROPIC_API_KEY or LIVE_MODELS", () => {});

describe.concurrent.each(models)("%s", (model) => {
  it.for(TABLE)("$name", async (row, { expect }) => {
    expect(await restate(new Flock(model.trim()), row)).toStrictEqual(row.parsed);
  });

  it("calls a tool and reports its usage", async ({ expect }) => {
    const Product = flockType("Product", z.object({ sku: z.string() }));
    const Stock = flockType("Stock", z.object({ count: z.int() }));
    const stock = tool({
      name: "warehouse.count",
      description: "How many of a product are in stock.",
      input: Product.schema,
      execute: () => 7341,
    });
    const flock = new Flock(model.trim());
    flock.agent("clerk").consumes(Product).publishes(Stock).withTools(stock);

    const result = await flock.run(Product, { sku: "A-1" });

    expect(result.get(Stock)).toEqual([{ count: 7341 }]);
    expect(result.usage.inputTokens).toBeGreaterThan(0);
  });
});
