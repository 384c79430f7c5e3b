import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";

const pages = [
  "README.md",
  "examples/README.md",
  ...readdirSync("docs")
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(page, "utf8");

/** Each block as a module of its own, named by its page and line. */
function blocksOf(page) {
  const text = read(page);
  return [...text.matchAll(/^ *```(?:ts|typescript)\n(.*?)^ *```/gms)].map(({ 1: code, index }) => [
    resolve(`${page}.line-${text.slice(0, index).split("\n").length}.ts`),
    `${code}\nexport {};`,
  ]);
}

test("every TypeScript block in the docs, and every example, type-checks", {
  timeout: 180_000,
}, () => {
  const blocks = new Map(pages.flatMap(blocksOf));
  const wrong = resolve("docs/wrong.ts");
  blocks.set(wrong, 'import { Flock } from "flock-agents"; new Flock({ concurrency: "many" });');
  const examples = ts.sys.readDirectory(resolve("examples"), [".ts"]);
  const { options } = ts.parseJsonConfigFileContent(
    JSON.parse(read("tsconfig.json")),
    ts.sys,
    resolve("."),
  );
  const lenient = { ...options, noUnusedLocals: false, noUnusedParameters: false };
  const host = ts.createCompilerHost(lenient);
  host.readFile = (name) => blocks.get(name) ?? ts.sys.readFile(name);
  const roots = [...blocks.keys(), ...examples];
  const program = ts.createProgram(roots, lenient, host);
  const problemsOf = (name) => {
    const file = program.getSourceFile(name);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
      (each) => ts.formatDiagnostic(each, host),
    );
  };

  expect(blocks.size).toBeGreaterThan(pages.length);
  expect(problemsOf(wrong)).toHaveLength(1);
  expect(roots.filter((name) => name !== wrong).flatMap(problemsOf)).toEqual([]);
});

test("every link between pages leads somewhere, and the README lists every page", () => {
  const anchorsOf = (file) =>
    [...read(file).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = pages.flatMap((page) =>
    [
      ...read(page)
        .replace(/```.*?```/gs, "")
        .matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g),
    ].flatMap(([link, path, anchor]) => {
      const file = path ? resolve(dirname(page), path) : page;
      return existsSync(file) && (!anchor || anchorsOf(file).includes(anchor))
        ? []
        : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
  expect(
    pages.filter((page) => page !== "README.md" && !read("README.md").includes(`(${page})`)),
  ).toEqual([]);
});

test("every error code is in the table of errors", () => {
  const union = /type ErrorCode =(.*?);/s.exec(read("src/board/errors.ts"))[1];
  const codes = [...union.matchAll(/"(\w+)"/g)].map(([, code]) => code);
  const listed = [
    ...read("docs/errors.md")
      .split("## Where")[0]
      .matchAll(/^\| `(\w+)`/gm),
  ].map(([, code]) => code);
  expect(listed).toEqual(codes);
});
