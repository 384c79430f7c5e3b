// An escaped quote opens nothing, which also keeps a line full of them from being scanned again and again.
const STRINGS = [/(?<!\\)"(?:\\.|[^"\\\n])*"/, /(?<!\\)'(?:\\.|[^'\\\n])*'/];
const TEMPLATE = /(?<!\\)`(?:\\[\s\S]|[^`\\])*`/;
/** A slash starts a regular expression where a value is expected. */
const REGEXP = /(?<=[(,=:!&|?[] ?|return )\/(?:\\.|[^/\\\n])+\//;

const anyOf = (...parts: RegExp[]) => new RegExp(parts.map(({ source }) => source).join("|"), "g");
const C_LIKE = anyOf(/\/\/.*/, /\/\*[\s\S]*?(?:\*\/|$)/, TEMPLATE, ...STRINGS, REGEXP);
const HASH_LIKE = anyOf(/#.*/, /"""[\s\S]*?"""/, /'''[\s\S]*?'''/, ...STRINGS);

/** The code with its comments and strings blanked, and every line where it was. */
export function withoutProse(text: string, path: string): string {
  const prose = /\.(py|rb|sh)$/i.test(path) ? HASH_LIKE : C_LIKE;
  return text.replace(prose, (match) => match.replace(/[^\n]/g, " "));
}
