import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { newProject, tarball } from "./project.js";

const { peerDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const [oldest] = /[\d.]+/.exec(peerDependencies.zod);

describe.each([
  [oldest, "zod/v4"],
  ["4.0.0", "zod"],
  ["4.1.0", "zod"],
])("zod %s, imported as %s", (version, zod) => {
  const project = newProject("zod");
  beforeAll(() => project.install(`zod@${version}`, tarball));

  test.each([
    ["main.cjs", `require("./program.cjs")(require("flock-agents"), require("${zod}"));`],
    [
      "main.mjs",
      `import program from "./program.cjs"; program(await import("flock-agents"), await import("${zod}"));`,
    ],
  ])("descriptions reach the model from %s", async (file, source) => {
    const { url, requests } = await fakeProvider([{ answer: { text: "Because.", score: 7 } }]);
    project.write(file, source);
    const env = { OPENAI_API_KEY: "test-key", OPENAI_BASE_URL: `${url}/v1` };
    expect(JSON.parse((await project.node([file], env)).stdout)).toEqual({
      answer: { text: "Because.", score: 7 },
      refused: [{ path: "text", message: expect.stringContaining("expected string") }],
      described: "Asked today",
    });
    for (const description of ["One short sentence", "From zero to ten", "In lower case"])
      expect(JSON.stringify(requests[0].body)).toContain(description);
  });

  test("payload types flow from its schemas", async () => {
    project.write(
      "typed.mts",
      `import { Flock, flockType } from "flock-agents";
      import { z } from "${zod}";
      const Note = flockType("Note", z.object({ text: z.string() }));
      new Flock().agent("reader").consumes(Note).handle(({ text }) => void text.length);
      // @ts-expect-error
      new Flock().publish(Note, { text: 1 });`,
    );
    const flags = "--noEmit --strict --skipLibCheck --module nodenext --target es2022".split(" ");
    const tsc = resolve("node_modules/.bin/tsc");
    expect((await project.run(tsc, [...flags, "typed.mts"])).stdout).toBe("");
  });
});
