export { type AiSdkSettings, aiSdkEngine } from "./engine.js";
export { aiSdkTools } from "./tools.js";
export { toUIMessageStream, type UIMessageStreamOptions } from "./ui-stream.js";
