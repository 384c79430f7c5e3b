import { join } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { beforeAll, expect, test } from "vitest";

const here = fileURLToPath(new URL(".", import.meta.url));

/** Each mistake, with what its message must tell a person. */
const MISTAKES = [
  [
    'flock.publish(Order, { id: "1", total: "9" })',
    /^Type 'string' is not assignable to type 'number'/,
  ],
  ['flock.publish(Order, { id: "1" })', /Property 'total' is missing/],
  [
    'flock.run(Order, { id: "1", totl: 9 })',
    /'totl' does not exist.*Did you mean to write 'total'/,
  ],
  [
    'agent().publishes(Verdict).handle(() => ({ verdict: "maybe" }))',
    /'"maybe"' is not assignable to type '"(ship|hold)" \| "(ship|hold)"'/,
  ],
  ["agent().publishes(Order).handle(async () => ({ id: '1' }))", /Property 'total' is missing/],
  [
    "agent().consumes(Order, { where: (order) => order.totl > 1 })",
    /'totl' does not exist.*Did you mean 'total'/,
  ],
  [
    'flock.invoke(agent().consumes(Order), { id: "1", total: "9" })',
    /Type 'string' is not assignable to type 'number'/,
  ],
];

let typeTests: string[] = [];
let errorsIn: (file: string) => { line: number; text: string }[];
const mistakesFile = join(here, "mistakes.ts");

beforeAll(() => {
  const { config } = ts.readConfigFile(join(here, "tsconfig.json"), ts.sys.readFile);
  const { options, fileNames } = ts.parseJsonConfigFileContent(config, ts.sys, here);
  const imports = 'import { agent, flock, Order, Verdict } from "./shop.js";';
  const mistakes = [imports, ...MISTAKES.map(([code]) => `${code};`)].join("\n");
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => (join(file) === mistakesFile ? mistakes : ts.sys.readFile(file));
  const program = ts.createProgram([...fileNames, mistakesFile], options, host);
  typeTests = fileNames;
  errorsIn = (file) => {
    const source = program.getSourceFile(file);
    return [
      ...program.getSyntacticDiagnostics(source),
      ...program.getSemanticDiagnostics(source),
    ].map(({ start, messageText }) => ({
      line: source.getLineAndCharacterOfPosition(start).line + 1,
      text: ts.flattenDiagnosticMessageText(messageText, "\n"),
    }));
  };
}, 120_000);

test("the type tests compile", { timeout: 120_000 }, () => {
  expect(typeTests.filter((file) => file.endsWith(".test-d.ts"))).not.toEqual([]);
  const errors = typeTests.flatMap((file) =>
    errorsIn(file).map(({ line, text }) => `${file}:${line} ${text}`),
  );
  expect(errors).toEqual([]);
});

test.each(MISTAKES.map((mistake, index) => [...mistake, index + 2]))(
  "%s gives one readable error",
  (_, message, line) => {
    const errors = errorsIn(mistakesFile).filter((error) => error.line === line);
    expect(errors).toHaveLength(1);
    expect(errors[0].text).toMatch(message);
    expect(errors[0].text).not.toMatch(/\$Zod|FlockType<|Slot/);
    expect(errors[0].text.length).toBeLessThan(700);
  },
);
