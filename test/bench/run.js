import { cpus, totalmem, type } from "node:os";
import { parseArgs } from "node:util";
import { build, findRuntimes, install } from "./harness/setup.js";
import { calls } from "./sections/calls.js";
import { eventLoop } from "./sections/event-loop.js";
import { gather } from "./sections/gather.js";
import { coldImport } from "./sections/import.js";
import { memory, retention } from "./sections/memory.js";
import { model } from "./sections/model.js";
import { postgres } from "./sections/postgres.js";
import { growth, scale } from "./sections/scale.js";
import { similar } from "./sections/similar.js";
import { open, sqlite } from "./sections/sqlite.js";
import { tracing } from "./sections/tracing.js";
import { steady, workloads } from "./sections/workloads.js";

const SECTIONS = {
  workloads,
  steady,
  scale,
  growth,
  calls,
  gather,
  memory,
  retention,
  "event-loop": eventLoop,
  import: coldImport,
  model,
  similar,
  tracing,
  sqlite,
  open,
  postgres,
};

const USAGE = `Usage: npm run bench -- [section ...] [options]

Sections (default: all): ${Object.keys(SECTIONS).join(", ")}

  --no-peers    leave out Mastra, LangGraph and DBOS
  --node MAJOR  use one runtime: the Node that runs this command, or 24
  --rounds N    processes for each figure, in place of each section's default
  --no-build    measure dist/ as it is`;

function readCommandLine() {
  const flag = { type: "boolean" };
  const text = { type: "string" };
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { "no-peers": flag, "no-build": flag, node: text, rounds: text, help: flag },
  });
  const unknown = positionals.find((name) => !Object.hasOwn(SECTIONS, name));
  if (unknown !== undefined) throw new Error(`There is no section "${unknown}".`);
  if (values.rounds !== undefined && !/^[1-9]\d*$/.test(values.rounds)) {
    throw new Error(`--rounds takes a whole number from 1, not "${values.rounds}".`);
  }
  if (values.help) {
    console.log(USAGE);
    process.exit(0);
  }
  return {
    names: positionals.length > 0 ? positionals : Object.keys(SECTIONS),
    builds: !values["no-build"],
    peers: !values["no-peers"],
    rounds: values.rounds && Number(values.rounds),
    runtimes: findRuntimes(values.node),
  };
}

let settings;
try {
  settings = readCommandLine();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}

if (settings.peers) install();
if (settings.builds) build();

const ram = `${Math.round(totalmem() / 2 ** 30)} GiB`;
const versions = settings.runtimes.map(({ version }) => version).join(" and ");
console.log(
  `${cpus().length} cores of ${cpus()[0]?.model}, ${ram}, ${type()} ${process.arch}; Node ${versions}.\n`,
);

for (const name of settings.names) {
  const start = performance.now();
  try {
    await SECTIONS[name](settings);
  } catch (error) {
    // A missed target is a result; a wrong answer or a crash is a failure.
    console.error(`The section "${name}" failed. ${error.message}`);
    process.exitCode = 1;
  }
  console.error(`(${name}: ${Math.round((performance.now() - start) / 1000)} s)\n`);
}
