import { refuseAiSdkModel, refuseAiSdkTools } from "../board/ai-sdk-values.js";
import {
  checkCount,
  checkFunction,
  checkName,
  checkNames,
  checkOptions,
  ifGiven,
  invalidArgument,
  suggest,
} from "../board/check.js";
import { toMillis } from "../board/duration.js";
import { show, showName } from "../board/errors.js";
import type { Identity } from "../board/visibility.js";
import type { Engine } from "../engine/engine.js";
import type { ContextProvider } from "./context.js";
import type { AgentDefinition, RetryRules } from "./definition.js";
import type { McpGrants, RetryOptions } from "./options.js";

const MAX_BACKOFF_MS = 60_000;

export function toRetry(options: RetryOptions): RetryRules {
  checkOptions(options, ["attempts", "backoff"], "retry()");
  const attempts = checkCount(options.attempts, "attempts");
  const { backoff = 100 } = options;
  const hasBackoff = options.backoff !== undefined;
  if (typeof backoff === "function")
    return { attempts, hasBackoff, delay: (failures) => toMillis(backoff(failures), "backoff") };
  const first = toMillis(backoff, "backoff");
  const longest = Math.max(first, MAX_BACKOFF_MS);
  return {
    attempts,
    hasBackoff,
    delay: (failures) => Math.min(first * 2 ** Math.min(failures - 1, 32), longest),
  };
}

export function toIdentity(identity: Identity): Identity {
  checkOptions(identity, ["labels", "tenantId"], "identity()");
  return {
    labels: ifGiven(identity.labels, (labels) => checkNames(labels, "labels")),
    tenantId: ifGiven(identity.tenantId, (id) => checkName(id, "tenantId")),
  };
}

export function checkText(text: unknown, subject: string): string {
  if (typeof text === "string") return text;
  throw invalidArgument(`${subject} takes a string, not ${show(text)}.`);
}

export function checkEngine(engine: Engine): Engine {
  if (typeof engine?.evaluate === "function") return engine;
  refuseAiSdkModel(engine);
  throw invalidArgument(
    "An engine is an object with an evaluate(request) method, such as openai({ … }). For a model id use model; for a plain function, .handle().",
  );
}

export function checkContextProvider(provider: ContextProvider): ContextProvider {
  if (typeof provider?.select !== "function") {
    throw invalidArgument(
      `A context provider is an object with a select(request) method, not ${show(provider)}.`,
    );
  }
  if (provider.redact !== undefined) checkFunction(provider.redact, "A context provider's redact");
  return provider;
}

export function addTools(
  current: AgentDefinition["tools"],
  added: AgentDefinition["tools"],
): AgentDefinition["tools"] {
  const tools = [...current];
  for (const tool of added) {
    refuseAiSdkTools(tool);
    const { execute, isAgent } = Object(tool);
    if ((typeof execute !== "function" && !isAgent) || typeof tool.name !== "string") {
      throw invalidArgument(
        `withTools() takes tools made by tool({ … }), one by one, or agents, not ${show(tool)}.`,
      );
    }
    if (tools.some(({ name }) => name === tool.name))
      throw invalidArgument(`Two tools are named "${tool.name}". Rename one.`);
    tools.push(tool);
  }
  return tools;
}

export function addMcpGrants(
  current: AgentDefinition["mcps"],
  grants: McpGrants,
  servers: readonly string[],
): AgentDefinition["mcps"] {
  const entries =
    typeof grants === "object" && grants !== null && !Array.isArray(grants)
      ? Object.entries(grants)
      : checkNames(grants, "the servers of withMcps()").map((name) => [name, true] as const);
  const mcps = new Map(current);
  for (const [server, allowed] of entries) {
    if (!servers.includes(server)) {
      throw invalidArgument(
        `There is no MCP server ${showName(server)} in new Flock({ mcpServers }). ${suggest(server, servers)}`,
      );
    }
    mcps.set(
      server,
      allowed === true ? undefined : checkNames(allowed, `the tools allowed from "${server}"`),
    );
  }
  return mcps;
}
