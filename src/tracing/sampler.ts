import type { Sampler } from "@opentelemetry/sdk-trace";
import { checkOneOf } from "../board/check.js";
import { envNumber, envText } from "./env.js";
import type { Sdk } from "./packages.js";

const NAMES = ["always_on", "always_off", "traceidratio"].flatMap((name) => [
  name,
  `parentbased_${name}`,
]);

/** The sampler that `OTEL_TRACES_SAMPLER` names. The SDK's own package reads no variables. */
export function samplerFromEnv(sdk: Sdk): Sampler {
  const given = envText("OTEL_TRACES_SAMPLER")?.toLowerCase() ?? "parentbased_always_on";
  const name = checkOneOf(given, NAMES, "OTEL_TRACES_SAMPLER");
  const root = name.endsWith("traceidratio")
    ? new sdk.TraceIdRatioBasedSampler(envNumber("OTEL_TRACES_SAMPLER_ARG", 0, 1) ?? 1)
    : new (name.endsWith("on") ? sdk.AlwaysOnSampler : sdk.AlwaysOffSampler)();
  return name.startsWith("parentbased") ? new sdk.ParentBasedSampler({ root }) : root;
}
