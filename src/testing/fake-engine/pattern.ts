import type { Random } from "./random.js";

const TOKEN =
  /\[(?:\\.|[^\]\\])*\]|\\(?:[pPu]\{[^}]*\}|u[\da-f]{4}|x[\da-f]{2}|.)|\((?:\?(?:<?[=!]|:|<\w+>))?|(?:[*+?]|\{\d+(?:,\d*)?\})\??|./gisu;
const REPEATS: Record<string, [number, number]> = { "*": [0, 4], "+": [1, 6], "?": [0, 1] };
const ALPHABET = [
  ...Array.from({ length: 95 }, (_, index) => String.fromCharCode(32 + index)),
  ..."\n\téжλ中あ😀",
];

type Make = () => string;

/** A string that probably matches: lookaround and backreferences are passed over, so check it. */
export function sampleOf(pattern: RegExp, random: Random): string {
  const tokens = [...(pattern.source.match(TOKEN) ?? [])];

  function alternatives(): Make {
    const options: Make[][] = [[]];
    for (let token = tokens.shift(); token && token !== ")"; token = tokens.shift()) {
      if (token === "|") options.push([]);
      else options.at(-1)?.push(repeated(atom(token)));
    }
    return () => random.pick(options).reduce((text, make) => text + make(), "");
  }

  function atom(token: string): Make {
    if (token.startsWith("(")) {
      const group = alternatives();
      return /[=!]$/.test(token) ? () => "" : group;
    }
    if (/^(\^|\$|\\[bB1-9])$/.test(token)) return () => "";
    if (!/^[[\\.]/.test(token)) return () => token;
    const test = new RegExp(`^${token}$`, pattern.flags.replace(/[gy]/g, ""));
    const matching = ALPHABET.filter((character) => test.test(character));
    const ascii = matching.filter((character) => /[!-~]/.test(character));
    return () => random.pick(ascii.length > 0 ? ascii : matching) ?? "";
  }

  function repeated(make: Make): Make {
    const [, sign = "", from, comma, to] =
      /^(?:([*+?])|\{(\d+)(,?)(\d*)\})/.exec(tokens[0] ?? "") ?? [];
    if (!sign && !from) return make;
    tokens.shift();
    const least = Number(from);
    const most = comma ? Math.min(Number(to || Infinity), least + 8) : least;
    const range = REPEATS[sign] ?? [least, most];
    return () => Array.from({ length: random.between(...range) }, make).join("");
  }

  return alternatives()();
}
