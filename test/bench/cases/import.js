// Time to import zod alone (--on zod), or zod and the package.
import assert from "node:assert/strict";
import { caseOptions, report, timed } from "../harness/case.js";

const { on } = caseOptions({ on: "flock" });
const { ms } = await timed(async () => {
  await import("../../../node_modules/zod/index.js");
  if (on === "flock") await import("../../../dist/index.js");
});

// Once the clock has stopped, the debugger lists every script that was loaded.
const session = new (await import("node:inspector")).Session();
const scripts = [];
session.connect();
session.on("Debugger.scriptParsed", ({ params }) => scripts.push(params.url));
session.post("Debugger.enable");
session.disconnect();
const loaded = (name) => scripts.some((url) => url.includes(`/node_modules/${name}/`));
assert.ok(loaded("zod"), "The list of scripts lacks zod, so it proves nothing.");
for (const sdk of ["openai", "@anthropic-ai/sdk"]) assert.ok(!loaded(sdk), `${sdk} was loaded.`);
report({ ms });
