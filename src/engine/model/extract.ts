import type { Reading } from "../schema/root.js";

/** Finds the JSON in what a model wrote. It mends nothing: JSON that is broken stays an error. */
export function extractJson(text: string): Reading {
  let problem = "it is empty";
  for (const candidate of candidates(text)) {
    try {
      if (candidate.trim()) return { value: JSON.parse(candidate) };
    } catch (error) {
      problem = (error as Error).message;
    }
  }
  return { issues: [{ path: "", message: `the reply is not valid JSON (${problem})` }] };
}

function* candidates(text: string): Generator<string> {
  yield text;
  // Some chat templates write the opening tag themselves, so only the closing one is in the reply.
  const startsWithAnswer = /^\s*([[{]|```)/.test(text);
  const thought = startsWithAnswer ? null : /<\/(think|thinking|reasoning)>/.exec(text);
  if (!thought && /^\s*<(think|thinking|reasoning)>/.test(text)) return;
  const rest = thought ? text.slice(thought.index + thought[0].length) : text;
  if (thought) yield rest;

  // JSON has no line break inside a string, so a fence at the start of a line is not part of one.
  const fenced = [...rest.matchAll(/^ {0,3}```(?:json)?[ \t]*\r?\n([\s\S]*?)^ {0,3}```/gim)];
  const last = fenced.at(-1)?.[1];
  if (last) yield last;

  // From the first bracket, not from any: a whole object inside a cut-off one is not the answer.
  const start = rest.search(/[[{]/);
  const end = rest.lastIndexOf(rest[start] === "[" ? "]" : "}");
  if (start >= 0) yield end > start ? rest.slice(start, end + 1) : rest.slice(start);
}
