import { anthropic, Flock, flockType, openai } from "../../../dist/index.js";
import { CODE, codeSchema, INSTRUCTIONS, reviewSchema } from "./task.js";

const Code = flockType("Code", codeSchema);
const Review = flockType("Review", reviewSchema);

/** Returns one call as a whole workflow: publish, run, validate, commit and read. */
export function prepare(api, origin) {
  const shared = { model: "fake", apiKey: "bench-key" };
  const engine =
    api === "messages"
      ? anthropic({ ...shared, baseURL: origin })
      : openai({ ...shared, api, baseURL: `${origin}/v1` });
  const flock = new Flock({ engine });
  flock.agent("reviewer").instructions(INSTRUCTIONS).consumes(Code).publishes(Review);
  return async () => (await flock.run(Code, CODE)).get(Review)[0];
}
