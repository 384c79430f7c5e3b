import { aiSdkEngine } from "flock-agents/ai-sdk";
import { fakeProvider } from "../engine/fake/server.js";
import { Answer, Question, testFlock } from "../engine/setup.js";
import { sdkModel } from "./providers.js";

export const IS_7 = process.env.AI_MAJOR === "7";
export const GOOD = { answer: { n: 1 } };

/** A flock with one agent on `aiSdkEngine`, through a real provider package and a fake provider. */
export async function setupSdk(api, script, { settings = {}, type = Answer, ...options } = {}) {
  const server = await fakeProvider(script);
  const engine = aiSdkEngine(sdkModel(api, server.url), settings);
  const { flock, logs } = testFlock({ engine, ...options });
  const agent = flock.agent("solver").consumes(Question).publishes(type);
  const chunks = [];
  flock.on("run:chunk", ({ chunk }) => chunks.push(chunk));
  const ask = (text = "How many?") => flock.invoke(agent, { text });
  return { ...server, flock, agent, logs, chunks, ask };
}
