import { checkNames, checkOptions, invalidArgument } from "../../board/check.js";
import { type ArtifactFilter, toQuery } from "../../board/filter.js";
import { type Routes, routeTo } from "../intake/route.js";
import type { Runtime } from "../runtime.js";
import { highWater } from "./writer.js";

const PAGE = 256;

/** Delivers stored artifacts to the named agents as if they were new. Resolves to how many deliveries that made. */
export async function replay(
  runtime: Runtime,
  filter: ArtifactFilter,
  options: { agents: readonly string[] },
): Promise<number> {
  const query = toQuery(filter);
  if (options?.agents === undefined)
    throw invalidArgument(
      'replay() needs the agents to deliver to: replay(filter, { agents: ["name"] }).',
    );
  checkOptions(options, ["agents"], "replay()");
  const { roster, backend, ledger, coordination } = runtime;
  const names = new Set(
    checkNames(options.agents, "agents").map((name) => roster.require(name).name),
  );
  await runtime.open();

  // What the replay itself causes has been delivered already.
  const [newest] = await backend.artifacts({ newestFirst: true, limit: 1 });
  const before = (newest?.seq ?? 0) + 1;
  let delivered = 0;
  for (let { after, limit: left = Infinity } = query; left > 0; left -= PAGE) {
    await coordination.room(highWater(runtime));
    await runtime.slice.pause();
    runtime.checkUsable();
    const page = await backend.artifacts({ ...query, after, before, limit: Math.min(left, PAGE) });
    if (page.length === 0) break;
    const routes: Routes = { open: undefined, queue: undefined };
    for (const artifact of page) {
      const agents = roster.graph.consumersOf(artifact.type).filter(({ name }) => names.has(name));
      for (const agent of agents) routeTo(runtime, agent, artifact, Date.now(), routes);
    }
    await ledger.commit(routes);
    delivered += (routes.open?.length ?? 0) + (routes.queue?.length ?? 0);
    after = page.at(-1)?.seq;
  }
  return delivered;
}
