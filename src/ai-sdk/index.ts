export { type AiSdkSettings, aiSdkEngine } from "./engine.js";
export { aiSdkTools } from "./tools.js";
export { type ToUIMessageStreamOptions, toUIMessageStream } from "./ui-stream.js";
