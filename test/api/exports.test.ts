import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";

const config = JSON.parse(readFileSync("tsconfig.json", "utf8"));
const entries = Object.entries(config.compilerOptions.paths).map(([name, [path]]) => [
  name,
  resolve(path),
]);
const { options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve("."));
const program = ts.createProgram(
  entries.map(([, path]) => path),
  options,
);
const checker = program.getTypeChecker();

const exported = entries.flatMap(([entry, path]) =>
  checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)))
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .map((alias) => ({
      entry,
      name: alias.name,
      symbol: alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias,
    })),
);

/** The members we declare on a class or an interface. */
function membersOf(symbol) {
  if (!(symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface))) return [];
  return namesIn(checker.getDeclaredTypeOfSymbol(symbol));
}

/** The functions on a value itself, such as `Flock.singleton` or `Context.similar`. */
function staticsOf(symbol) {
  if (!(symbol.flags & ts.SymbolFlags.Value)) return [];
  const type = checker.getTypeOfSymbol(symbol);
  return namesIn(type).filter((name) => {
    const member = type.getProperty(name);
    return member && checker.getTypeOfSymbol(member).getCallSignatures().length > 0;
  });
}

function namesIn(type) {
  return checker
    .getPropertiesOfType(type)
    .filter(({ declarations }) =>
      declarations?.some((each) => !each.getSourceFile().fileName.includes("node_modules")),
    )
    .filter((member) => !member.getJsDocTags().some(({ name }) => name === "internal"))
    .map((member) => checker.symbolToString(member))
    .filter((name) => !name.startsWith("#"))
    .sort();
}

// Each line is a promise to users: a release may add to this list, and never take from it.
test("the public names", async () => {
  const lines = exported.flatMap(({ entry, name, symbol }) => [
    [`${entry}:`, name, ...membersOf(symbol).map((member) => `.${member}`)].join(" "),
    ...staticsOf(symbol).map((member) => `${entry}: ${name}.${member}`),
  ]);
  await expect(`${lines.join("\n")}\n`).toMatchFileSnapshot("exports.txt");
});

test("each public name has a doc comment", () => {
  expect(
    exported
      .filter(({ symbol }) => symbol.getDocumentationComment(checker).length === 0)
      .map(({ name }) => name),
  ).toEqual([]);
});
