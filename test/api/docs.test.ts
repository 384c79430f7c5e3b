import { execFile } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, resolve } from "node:path";
import { promisify } from "node:util";
import ts from "typescript";
import { expect, onTestFinished, test } from "vitest";
import { offline } from "../examples/process.js";

const TUTORIAL = "docs/tutorial.md";
const EXAMPLE_NAMES = resolve("test/api/example-names.ts");

const pages = [
  "README.md",
  "CONTRIBUTING.md",
  "examples/README.md",
  ...readdirSync("docs")
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(page, "utf8");

const fenced = (page, language) => [
  ...read(page).matchAll(new RegExp(`^ *\`\`\`(?:${language})\\n(.*?)^ *\`\`\``, "gms")),
];
const joined = (page, language) =>
  fenced(page, language)
    .map(([, text]) => text)
    .join("");
/** Names a piece of code by its file and line, so that an error says where to look. */
const placeOf = (file, { input, index }) =>
  resolve(`${file}.line-${input.slice(0, index).split("\n").length}.ts`);

/** The module of each name that a fragment may use without importing it. */
const modules = new Map([
  ...[...read("test/api/exports.txt").matchAll(/^(\S+): (\w+)/gm)].map(([, from, name]) => [
    name,
    from,
  ]),
  ...[...read(EXAMPLE_NAMES).matchAll(/^export (?:\{(.*?)\}|(?:declare )?\w+ (\w+))/gm)]
    .flatMap(([, list, name]) => list?.match(/\w+/g) ?? name)
    .map((name) => [name, "example-names"]),
]);

/** Makes a module of a fragment, by importing the names that it uses and does not declare. */
function completed(fragment) {
  const imports = [...new Set(fragment.match(/\w+/g))]
    .filter((name) => modules.has(name))
    .filter(
      (name) => !new RegExp(`^((export )?const |import [^}\\n]*\\b)${name}\\b`, "m").test(fragment),
    )
    .map((name) => `import { ${name} } from "${modules.get(name)}";`);
  const body = /^return /m.test(fragment) ? `async () => {${fragment}};` : fragment;
  return `${imports.join("")}${body}`;
}

/** Each block is a module of its own, except that the tutorial's blocks make one program. */
function blocksOf(page) {
  if (page === TUTORIAL) return [[resolve(`${page}.ts`), joined(page, "ts")]];
  return [
    ...fenced(page, "ts|typescript").map((match) => [placeOf(page, match), match[1]]),
    ...fenced(page, "ts fragment").map((match) => [placeOf(page, match), completed(match[1])]),
  ];
}

function docExamplesOf(file) {
  return [...read(file).matchAll(/\* @example\n(.*?)^ *\*(?:\/| @)/gms)].map((match) => [
    placeOf(file, match),
    completed(match[1].replace(/^ *\* ?/gm, "")),
  ]);
}

test("every TypeScript block in the docs, every @example and every example type-checks", {
  timeout: 180_000,
}, () => {
  const docExamples = ts.sys.readDirectory("src", [".ts"]).flatMap(docExamplesOf);
  const blocks = new Map(
    [...pages.flatMap(blocksOf), ...docExamples].map(([name, code]) => [
      name,
      `${code}\nexport {};`,
    ]),
  );
  const wrong = resolve("docs/wrong.ts");
  blocks.set(wrong, completed("new Flock({ concurrency: text });"));
  const examples = ts.sys.readDirectory(resolve("examples"), [".ts"]);
  const { options } = ts.parseJsonConfigFileContent(
    JSON.parse(read("tsconfig.json")),
    ts.sys,
    resolve("."),
  );
  const lenient = {
    ...options,
    noUnusedLocals: false,
    noUnusedParameters: false,
    verbatimModuleSyntax: false,
    // An example shows Google's provider, which is not installed.
    paths: {
      ...options.paths,
      "example-names": [EXAMPLE_NAMES],
      "@ai-sdk/google": [EXAMPLE_NAMES],
    },
  };
  const host = ts.createCompilerHost(lenient);
  host.readFile = (name) => blocks.get(name) ?? ts.sys.readFile(name);
  const roots = [...blocks.keys(), ...examples, EXAMPLE_NAMES];
  const program = ts.createProgram(roots, lenient, host);
  const problemsOf = (name) => {
    const file = program.getSourceFile(name);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
      (each) => ts.formatDiagnostic(each, host),
    );
  };

  expect(blocks.size).toBeGreaterThan(pages.length);
  expect(docExamples.length).toBeGreaterThan(50);
  expect(problemsOf(wrong)).toEqual([expect.stringContaining("not assignable to type 'number'")]);
  expect(roots.filter((name) => name !== wrong).flatMap(problemsOf)).toEqual([]);
});

test.each([
  ["README.md", `${/^console\.log.* \/\/ (.*)$/m.exec(read("README.md"))[1]}\n`],
  [TUTORIAL, joined(TUTORIAL, "text")],
])("%s prints what it says, with no key", { timeout: 120_000 }, async (page, printed) => {
  // Inside the project, so that the program's imports resolve.
  mkdirSync(".flock", { recursive: true });
  const cwd = resolve(mkdtempSync(".flock/docs-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  writeFileSync(join(cwd, "program.mjs"), joined(page, "ts"));
  writeFileSync(
    join(cwd, "tsconfig.json"),
    JSON.stringify({
      extends: resolve("tsconfig.json"),
      compilerOptions: { allowJs: true },
      include: ["."],
    }),
  );
  const output = await promisify(execFile)(process.execPath, ["--import", "tsx", "program.mjs"], {
    cwd,
    env: offline,
  });
  expect(output).toEqual({ stdout: printed, stderr: "" });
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
      .split("## Limits")[0]
      .matchAll(/^\| `(\w+)`/gm),
  ].map(([, code]) => code);
  expect(listed).toEqual(codes);
});
