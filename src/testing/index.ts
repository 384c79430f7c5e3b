export { type CassetteOptions, cassette } from "./cassette.js";
export { type FakeEngineOptions, fakeEngine } from "./fake-engine/index.js";
export { type ScriptedEngine, type ScriptStep, scriptedEngine } from "./scripted-engine.js";
export {
  callTool,
  type ScriptedModel,
  type ScriptedReply,
  type ScriptedToolResult,
  scriptedModel,
} from "./scripted-model.js";
export {
  type StoreContractCase,
  type StoreContractOptions,
  storeContract,
} from "./store-contract/index.js";
