import { flockType } from "flock-agents";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { Answer, APIS, Question, setup, shown } from "./setup.js";

describe.each(APIS)("a server on %s that ignores the form it was asked for", (api) => {
  it.each([true, false])(
    "is understood when it does the opposite of stream: %s",
    async (stream) => {
      const script = [{ answer: { n: 123456789 }, stream: !stream }];
      const { flock, chunks } = await setup(api, script, { settings: { stream } });
      const result = await flock.run(Question, { text: "?" });
      expect(result.get(Answer)).toEqual([{ n: 123456789 }]);
      expect(shown(chunks)).toBe('{"n":123456789}');
      expect(chunks).toHaveLength(stream ? 1 : 2);
      expect(result.usage).toMatchObject({ outputTokens: 20 });
    },
  );

  it("is understood when it writes records and tuples as plain JSON has them", async () => {
    const answer = { by: { a: 1 }, pair: ["a", 2] };
    const schema = z.object({
      by: z.record(z.string(), z.int()),
      pair: z.tuple([z.string(), z.int()]),
      note: z.string().optional(),
    });
    const { ask, requests } = await setup(api, [{ answer }], { type: flockType("Out", schema) });
    expect(await ask()).toStrictEqual(answer);
    expect(requests[0].schema.properties.by.type).toBe("array");
  });
});
