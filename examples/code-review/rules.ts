import { withoutProse } from "./prose.js";
import type { Finding, Source } from "./types.js";

interface Rule extends Omit<Finding, "line"> {
  /** A global pattern. It sees the code with comments and strings blanked, unless `raw` is set. */
  pattern: RegExp;
  raw?: boolean;
  /** The files it applies to, if not all. */
  only?: RegExp;
}

const SCRIPT = /\.[cm]?[jt]sx?$/i;
const PYTHON = /\.py$/i;

export const BUG_RULES: Rule[] = [
  {
    pattern: /[=!]==? ?NaN\b/g,
    severity: "high",
    message: "Nothing equals NaN: use Number.isNaN().",
    only: SCRIPT,
  },
  {
    pattern: /\.forEach\(\s*async\b/g,
    severity: "high",
    message: "forEach does not wait for an async callback: use for…of or Promise.all.",
    only: SCRIPT,
  },
  {
    pattern: /\bif ?\( ?[\w.]{1,80} ?= ?[^=>]/g,
    severity: "high",
    message: "This condition assigns: compare instead.",
  },
  {
    // A loop whose body tests for the end takes that step on purpose.
    pattern:
      /; ?(\w{1,40}) ?<= ?([\w.]{1,80}\.length) ?;(?![\s\S]{0,300}\bif ?\(\1 ?(<|===?) ?\2)/g,
    severity: "medium",
    message: "The loop runs one step past the last index: use <.",
  },
  {
    pattern: /(?<![=!<>])[=!]=(?!=| ?null\b)/g,
    severity: "low",
    message: "Loose equality converts types: use === or !==.",
    only: SCRIPT,
  },
  {
    pattern: /\.(filter|find|some|every)\(\s*async\b/g,
    severity: "high",
    message: "An async test returns a promise, which is always true: await the results first.",
    only: SCRIPT,
  },
  {
    pattern: /\.map\(parseInt\)/g,
    severity: "high",
    message: "map passes the index to parseInt as its radix: use map(Number).",
    only: SCRIPT,
  },
  {
    pattern: /\bnew Promise(<[^()\n]{0,80}>)?\(\s*async\b/g,
    severity: "medium",
    message: "If an async executor throws, the promise never settles: use an async function.",
    only: SCRIPT,
  },
  {
    pattern: /\.fill\((\[\]|\{\})\)/g,
    severity: "medium",
    message: "Every slot gets the same object: use Array.from with a function.",
    only: SCRIPT,
  },
  {
    pattern: /\bas unknown as\b/g,
    severity: "low",
    message:
      "A double cast hides a change of this type from the compiler: check the value instead.",
    only: SCRIPT,
  },
  {
    // An empty `.catch(() => {})` is left alone: it is how a promise is marked as handled.
    pattern: /\bcatch ?(\([^()\n]{0,80}\) ?)?\{\s*\}/g,
    severity: "low",
    message: "An error is swallowed here: handle it, or say why it does not matter.",
    raw: true,
  },
  {
    pattern: /\bexcept ?:/g,
    severity: "medium",
    message: "A bare except also catches KeyboardInterrupt: name the exception.",
    only: PYTHON,
  },
  {
    pattern: /\bdef \w+\([^)]{0,400}= ?(\[\]|\{\})/g,
    severity: "medium",
    message: "All calls share a mutable default: use None.",
    only: PYTHON,
  },
];

export const RISK_RULES: Rule[] = [
  {
    pattern: /(?<![\w.])eval\(|\bnew Function\(/g,
    severity: "high",
    message: "This runs text as code: parse the data instead.",
  },
  {
    pattern:
      /(password|secret|api_?key|token)["']? ?[:=] ?["'](?=[^"'\s]{0,200}\d)[^"'\s]{8,200}["']/gi,
    severity: "high",
    message: "This looks like a secret in source: read it from the environment.",
    raw: true,
  },
  {
    pattern: /\b(rejectUnauthorized: ?false|verify ?= ?False)\b/g,
    severity: "high",
    message: "Certificate checks are off: trust the server's CA instead.",
  },
  {
    pattern: /\.innerHTML ?\+?=(?!=)/g,
    severity: "medium",
    message: "innerHTML can run markup from data: use textContent.",
  },
  {
    pattern: /\bshell(: ?true| ?= ?True)\b/g,
    severity: "medium",
    message: "A shell interprets its arguments: pass them as a list.",
  },
  {
    pattern: /\bWHERE \w{1,60} ?= ?'?(\$\{|" ?\+)/g,
    severity: "medium",
    message: "A value is pasted into SQL: bind it as a parameter.",
    raw: true,
  },
  {
    pattern: /(?<![\w.])exec(Sync)?\((`[^`\n]{0,200}\$\{|"[^"\n]{0,200}" ?\+)/g,
    severity: "high",
    message: "A value is pasted into a shell command: use execFile with a list of arguments.",
    raw: true,
    only: SCRIPT,
  },
  {
    pattern: /\b(pickle\.loads?|yaml\.unsafe_load)\(/g,
    severity: "high",
    message: "Loading this format can run code: use JSON or yaml.safe_load.",
    only: PYTHON,
  },
  {
    pattern: /\bnew RegExp\(`[^`\n]{0,200}\$\{[a-z][\w.]{0,80}\}/g,
    severity: "medium",
    message: "A value is pasted into a pattern: escape it, unless it is a pattern itself.",
    raw: true,
    only: SCRIPT,
  },
  {
    pattern: /(token|secret|password|nonce|salt)\w{0,40} ?[:=][^;\n]{0,80}\bMath\.random\(/gi,
    severity: "high",
    message: "Math.random() can be predicted: make secrets with node:crypto.",
  },
];

export function check({ path, listing }: Source, rules: Rule[]): { findings: Finding[] } {
  const text = listing.replace(/^\d+\| /gm, "");
  const code = withoutProse(text, path);
  const findings = rules
    .filter(({ only }) => only?.test(path) ?? true)
    .flatMap(({ pattern, raw, severity, message }) =>
      linesMatching(raw ? text : code, pattern).map((line) => ({ line, severity, message })),
    );
  return { findings };
}

function linesMatching(text: string, pattern: RegExp): number[] {
  const lines = new Set<number>();
  let line = 1;
  let position = 0;
  for (const { index } of text.matchAll(pattern)) {
    for (; position < index; position++) if (text[position] === "\n") line++;
    lines.add(line);
  }
  return [...lines];
}
