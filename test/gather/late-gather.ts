import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { range } from "../core/fixtures.js";
import { declareResearch, declareWriter, Topic } from "./setup.js";

/** `newBoard` returns a function that gives a new flock on that board. */
export function testLateGather(newBoard) {
  test.each([0, 2, 5])(
    "a gather deployed when %i of 5 answers were in gets a replay in the order of the fan-out",
    async (early) => {
      const newFlock = newBoard();
      const answer = async (flock, numbers) => {
        for (const n of numbers) {
          const requests = await flock.requests();
          const { id } = requests.find(({ inputs }) => inputs[0].payload.n === n);
          await flock.respond(id, { n });
          await sleep(2);
        }
        await flock.runUntilIdle();
      };
      const order = [3, 0, 4, 2, 1];
      const before = await newFlock();
      declareResearch(before).askHuman();
      await before.run(Topic, { n: 5 });
      await answer(before, order.slice(0, early));
      await before.close();

      const after = await newFlock();
      declareResearch(after).askHuman();
      const written = declareWriter(after);
      await after.replay({}, { agents: ["writer"] });
      await answer(after, order.slice(early));

      expect(written).toEqual([[5, range(5)]]);
    },
  );
}
