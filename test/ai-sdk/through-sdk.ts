import { aiSdkEngine } from "flock-agents/ai-sdk";
import { afterAll, expect, vi } from "vitest";
import { engines } from "../engine/setup.js";
import { sdkModel } from "./providers.js";

// From here on, the engine tests reach their fakes through the AI SDK's provider packages.
const standIn = vi.fn((api, url, settings) => aiSdkEngine(sdkModel(api, url), settings));
if (!expect.getState().testPath.includes("test/ai-sdk/")) {
  engines.standIn = standIn;
  afterAll(() => expect(standIn).toHaveBeenCalled());
}
