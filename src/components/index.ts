export { type CacheOptions, cache } from "./cache/cache.js";
export { Context } from "./context.js";
export { type GuardrailOptions, type GuardrailVerdict, guardrail } from "./guardrail.js";
export { type RateLimitOptions, rateLimit } from "./rate-limit.js";
export type { RedactOptions } from "./redact/redactor.js";
