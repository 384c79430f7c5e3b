/** What a provider's refusal of a request is about. `"unknown"` may be anything in the request. */
export type Topic = "size" | "format" | "tools" | "other" | "unknown";

/** The conversation does not fit the model. Such a message may well count the tools' tokens too. */
const OVERFLOW =
  /context.(length|window|limit|size)|\b(prompt|inputs?|messages|conversation|request)\b.{0,60}\b(tokens|token count)\b.{0,60}(exceed|must be <|limit|more than)|(prompt|input|sequence|model) length|token limit|reduce the length|too many (input )?tokens/i;
const TOO_BIG = /too long|request too large/i;
/** A path into the list of tools, or a tool by its name. */
const ONE_TOOL = /\btools\W{1,2}\d|function.?declarations|input_schema|\b(function|tool) ['"`]/i;
const FORMAT =
  /schema|grammar|response_format|text\.format|output_config\.format|output format|json.?(mode|object)|structured.output|\bstrict\b|requested parameters/i;
const TOOLS = /\btools?\b|function.call|tool.choice/i;
/** Words from inside a schema, whose fields may have any name, such as "location" or "file". */
const IN_SCHEMA = /properties|keyword|(any|one|all)Of|\$(ref|defs)|\b(pattern|regex)\b/i;
/** The input, the model's name, the account or a body that cannot be read: no step down mends these. */
const OTHER =
  /\b(messages|input|contents)(\.\d|\[\d)|image|\b(pdf|document|file|audio)\b|(unknown|invalid|no such) model|model\b.{0,80}(not (be )?found|not exist|decommissioned|retired)|not a valid model|model_not|residency|\b(account|billing|region|location|malformed)\b/i;

/** `usersFields` are the fields of the request that the user's settings put there. */
export function topicOf(message: string, usersFields: readonly string[]): Topic {
  if (OVERFLOW.test(message) && !isAboutCapAlone(message)) return "size";
  if (ONE_TOOL.test(message)) return "tools";
  if (FORMAT.test(message)) return "format";
  if (TOO_BIG.test(message)) return "size";
  if (TOOLS.test(message)) return "tools";
  const words = new Set(message.split(/\W+/));
  if (usersFields.some((name) => words.has(name))) return "other";
  return OTHER.test(message) && !IN_SCHEMA.test(message) ? "other" : "unknown";
}

/** Whether a refusal is about `max_tokens` by itself, and not about its sum with the input. */
function isAboutCapAlone(message: string): boolean {
  return /max_(completion_)?tokens/.test(message) && !/context|prompt|input/i.test(message);
}

/** The longest reply that a refusal of `max_tokens` allows. Digits in a model's name are no limit. */
export function statedCap(message: string, sent: number): number | undefined {
  if (!message.includes("max_tokens")) return undefined;
  const numbers = message.match(/(?<![\w-])\d{4,5}(?![\w-])/g) ?? [];
  return numbers.map(Number).find((number) => number < sent);
}
