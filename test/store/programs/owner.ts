// Claims the board and commits without end, printing each id once its commit is acknowledged.
import { writeSync } from "node:fs";
import { sqliteStore } from "flock-agents/sqlite";
import { artifact, queued } from "../../../src/testing/store-contract/samples.js";

const [path = "", size = "10"] = process.argv.slice(2);
const { backend } = sqliteStore(path);
// Past a file size limit, a write should fail as on a full disk and not end the process.
process.on("SIGXFSZ", () => {});
try {
  await backend.claim();
  for (let count = 0; count < 20_000; count++) {
    const note = artifact({ payload: "x".repeat(Number(size)) });
    await backend.commit({ artifacts: [note], queue: [queued([note])] });
    writeSync(1, `${note.id}\n`);
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
} catch (error) {
  const { code, message } = error as Error & { code: string };
  console.error(`${code}: ${message}`);
  process.exitCode = 1;
}
