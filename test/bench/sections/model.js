import { atMost, table } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

const LIMIT = 1.2;
const APIS = {
  responses: "OpenAI Responses",
  chat: "Chat Completions",
  messages: "Anthropic Messages",
};

export async function model({ runtimes, rounds = 3 }) {
  const rows = [];
  for (const runtime of runtimes) {
    for (const [api, label] of Object.entries(APIS)) {
      const on = (on) => ({ runtime, file: "model", options: { on, api } });
      const { sdk, flock } = await interleave({ sdk: on("sdk"), flock: on("flock") }, rounds);
      rows.push([
        label,
        runtime.name,
        sdk.microseconds,
        flock.microseconds,
        ...atMost(flock.microseconds / sdk.microseconds, LIMIT),
      ]);
    }
  }
  table(
    "Model calls",
    `µs of CPU per streamed call, over 1,000 calls made 16 at a time. Target: at most ${LIMIT} times the bare SDK.`,
    ["Protocol", "Runtime", "Bare SDK", "Flock", "Ratio", "Target"],
    rows,
  );
}
