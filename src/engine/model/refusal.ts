/** What a provider's refusal of a request is about. `"unknown"` may be anything in the request. */
export type Topic = "size" | "format" | "tools" | "other" | "unknown";

const SIZE = /context.(length|window|limit|size)|too long|too many tokens|request too large/i;
/** A path into the list of tools, or a tool by its name. */
const ONE_TOOL = /\btools\W{1,2}\d|function.?declarations|input_schema|\b(function|tool) ['"`]/i;
const FORMAT =
  /schema|grammar|response_format|text\.format|output_config\.format|output format|json.?(mode|object)|structured.output|\bstrict\b|requested parameters/i;
const TOOLS = /\btools?\b|function.call|tool.choice/i;
/** The input, the model's name, the account or a body that cannot be read: no step down mends these. */
const OTHER =
  /\b(messages|input|contents)(\.\d|\[\d)|image|\b(pdf|document|file|audio)\b|(unknown|invalid|no such) model|model\b.{0,80}(not (be )?found|not exist|decommissioned|retired)|not a valid model|model_not|residency|\b(account|billing|region|location|malformed)\b/i;

/** `usersFields` are the fields of the request that the user's settings put there. */
export function topicOf(message: string, usersFields: readonly string[]): Topic {
  if (ONE_TOOL.test(message) && !/context.(length|window)/i.test(message)) return "tools";
  if (SIZE.test(message)) return "size";
  if (FORMAT.test(message)) return "format";
  if (TOOLS.test(message)) return "tools";
  const words = new Set(message.split(/\W+/));
  return OTHER.test(message) || usersFields.some((name) => words.has(name)) ? "other" : "unknown";
}
