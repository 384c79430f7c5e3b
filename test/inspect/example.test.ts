import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { expect, test } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { scratch } from "./boards.js";

const FLAWED = '// eval(x) == café\nconst note = "a == b";\nif (n === NaN) eval(note);\n';

/** Runs the example as `npm start` does, in a folder with these files and with no other variable set. */
async function start(files, args, variables = {}) {
  const cwd = scratch();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  }
  const env = { TSX_TSCONFIG_PATH: resolve("examples/tsconfig.json"), ...variables };
  const command = [resolve("node_modules/tsx/dist/cli.mjs"), resolve("examples/code-review.ts")];
  const result = await new Promise((done) =>
    execFile(process.execPath, [...command, ...args], { cwd, env }, (error, stdout, stderr) =>
      done({ code: error?.code ?? 0, stdout, stderr }),
    ),
  );
  return { ...result, report: join(cwd, ".flock/report.html") };
}

test("with no key and no argument it reviews our own source by rules", async () => {
  const { code, stdout, stderr, report } = await start({}, []);
  expect(code).toBe(0);
  expect(stdout).toContain("rule-based");
  const files = Number(/Reviewed (\d+) files/.exec(stdout)[1]);
  expect(files).toBeGreaterThan(100);
  const runs = (3 * files + 2).toLocaleString("en-US");
  expect(stderr).toContain(`${runs} done, 0 running, 0 queued, 0 failed`);
  expect(readFileSync(report, "utf8")).toContain("<title>Code review</title>");
}, 90_000);

test("finds the same in every encoding, and says what it leaves out", async () => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const forms = {
    "app/plain.js": FLAWED,
    "app/bom.js": `\ufeff${FLAWED}`,
    "app/crlf.js": FLAWED.replaceAll("\n", "\r\n"),
    "app/cr.js": FLAWED.replaceAll("\n", "\r"),
    "app/deep/le.js": utf16(`\ufeff${FLAWED}`),
    "app/deep/be.js": utf16(`\ufeff${FLAWED}`).swap16(),
    "app/deep/unmarked.js": utf16(FLAWED),
    "app/latin.js": Buffer.from(FLAWED, "latin1"),
  };
  const others = {
    "app/sound.py": "# eval(x)\nif a == b: pass\n",
    "app/quotes.js": String.raw`\"`.repeat(99_000),
    "app/node_modules/x.js": FLAWED,
    "app/notes.txt": FLAWED,
    "app/empty.js": " \n",
    "app/huge.js": "x".repeat(200_001),
    "logo.png": Buffer.from("89504e470d0a1a0a0000000d49484452", "hex"),
  };
  const args = ["app", "app/plain.js", "logo.png", "gone.js"];
  const { code, stdout, stderr } = await start({ ...forms, ...others }, args);
  const places = String.raw`\(8 places\)\n(  app/\S+:3  if \(n === NaN\) eval\(note\);\n){5}  … and 3 more`;
  expect(stdout).toMatch(new RegExp(`high: .*NaN.* ${places}.*\n\nhigh: .*as code.* ${places}`));
  expect(stdout.match(/^(high|medium|low):/gm)).toHaveLength(2);
  expect(stdout).toContain("Reviewed 10 files: 2 approved, 0 with comments, 8 rejected.");
  expect(stderr).toContain("Skipped app/empty.js: it is empty.");
  expect(stderr).toContain("Skipped app/huge.js: it is larger than 200 kB.");
  expect(stderr).toContain("Skipped logo.png: it is not a text file.");
  expect(stderr).toContain("Skipped gone.js: there is no such file or folder.");
  expect(stderr).toContain("app/latin.js is not UTF-8, and was read as Windows-1252.");
  expect(code).toBe(1);
});

test("finds mistakes, the worst first, and passes over their harmless twins", async () => {
  const pasted = (name) => `\${${name}}`;
  const flawed = [
    "try { save(); } catch {}",
    "for (let at = 0; at <= rows.length; at++) save(rows[at]);",
    "const grid = Array(3).fill([]);",
    "new Promise(async (done) => done(await load()));",
    `new RegExp(\`^${pasted("name")}\`);`,
    "users.filter(async (user) => isActive(user));",
    "texts.map(parseInt);",
    `exec(\`git show ${pasted("branch")}\`);`,
    "const token = Math.random().toString(36);",
    'const password = "hunter2hunter2";',
    "const user = reply as unknown as User;",
  ];
  const sound = [
    "closing.catch(() => {});",
    "for (let at = 0; at <= text.length; at++) if (at === text.length) flush();",
    "const jitter = Math.random() * delay;",
    `db.exec(\`PRAGMA user_version = ${pasted("version")}\`);`,
    `new RegExp(\`^${pasted("escape(name)")}\`);`,
    "await Promise.all(users.map(async (user) => isActive(user)));",
  ];
  const files = { "flawed.js": flawed.join("\n"), "sound.js": sound.join("\n") };
  const { stdout } = await start(files, ["."]);
  const found = [...stdout.matchAll(/^(\w+): .*\n {2}flawed.js:(\d+)/gm)];
  expect(found.map(([, severity, line]) => `${severity} ${line}`).join(", ")).toBe(
    "high 6, high 7, high 8, high 9, high 10, medium 2, medium 3, medium 4, medium 5, low 1, low 11",
  );
  expect(stdout).not.toContain("hunter2");
  expect(stdout).toContain("Reviewed 2 files: 1 approved, 0 with comments, 1 rejected.");
});

test("with nothing to review it says so", async () => {
  const { code, stderr, report } = await start({ "docs/a.md": "text" }, ["docs"]);
  expect(stderr).toContain("There is nothing to review.");
  expect([code, existsSync(report)]).toEqual([1, false]);
});

test.each([
  ["OPENAI", "/v1", "openai/gpt-4.1"],
  ["ANTHROPIC", "", "anthropic/"],
])("with %s_API_KEY the analysers are model agents", async (provider, path, model) => {
  const { url, requests, refusals } = await fakeProvider(({ body }) => {
    const asked = JSON.stringify(body);
    const found = asked.includes("Security") && asked.includes("3| if");
    const findings = found ? [{ line: 3, severity: "medium", message: "The model objects." }] : [];
    return { answer: { findings } };
  });
  const variables = { [`${provider}_API_KEY`]: "sk-test", [`${provider}_BASE_URL`]: url + path };
  const files = { "a.js": FLAWED, "b.js": "let b;" };
  const { code, stdout, stderr } = await start(files, ["."], variables);
  expect(stdout).toContain(`model agents on ${model}`);
  expect(stdout).toMatch(
    /medium: The model objects.\n {2}a.js:3 {2}if .*\n\nReviewed 2 files: 1 approved/,
  );
  expect(stderr).toMatch(/8 done, .* 0 failed, [\d,]+ tokens/);
  expect([code, requests.length, refusals]).toEqual([0, 4, []]);
});

test("a refused key gives one message and a report", async () => {
  const { url } = await fakeProvider([{ status: 401, error: { message: "Bad key." } }]);
  const variables = { OPENAI_API_KEY: "sk-test", OPENAI_BASE_URL: `${url}/v1` };
  const { code, stderr, report } = await start({ "a.js": FLAWED }, ["a.js"], variables);
  expect(stderr).toMatch(/1 file could not be reviewed:\n.*OPENAI_API_KEY.*\n$/);
  expect([code, existsSync(report)]).toEqual([1, true]);
});
