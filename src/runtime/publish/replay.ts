import type { AgentRegistry } from "../../agent/registry.js";
import type { StoredArtifact } from "../../board/artifact.js";
import { checkNames, checkOptions, invalidArgument } from "../../board/check.js";
import { type ArtifactFilter, toQuery } from "../../board/filter.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Committer } from "../commit/committer.js";
import type { Router, Routes } from "../commit/router.js";
import { PacedWriter, type PacingParts } from "./paced-writer.js";

const PAGE = 256;

interface Parts {
  readonly registry: AgentRegistry;
  readonly backend: StoreBackend;
  readonly router: Router;
  readonly committer: Committer;
  readonly pacing: PacingParts;
}

/** Delivers stored artifacts to agents as if they were new. */
export class Replayer {
  constructor(private readonly parts: Parts) {}

  /** Resolves to how many deliveries and runs that made. */
  async replay(filter: ArtifactFilter, options: { agents: readonly string[] }): Promise<number> {
    const query = toQuery(filter);
    if (options?.agents === undefined)
      throw invalidArgument(
        'replay() needs the agents to deliver to: replay(filter, { agents: ["name"] }).',
      );
    checkOptions(options, ["agents"], "replay()");
    const { registry, backend, router, committer, pacing } = this.parts;
    const names = new Set(
      checkNames(options.agents, "agents").map((name) => registry.require(name).name),
    );
    await pacing.lifecycle.open();

    let delivered = 0;
    const commit = (page: readonly StoredArtifact[]) => {
      pacing.lifecycle.checkUsable();
      const routes: Routes = { open: undefined, queue: undefined };
      for (const artifact of page) {
        for (const agent of registry.graph.consumersOf(artifact.type))
          if (names.has(agent.name)) router.routeTo(agent, artifact, Date.now(), routes);
      }
      delivered += (routes.open?.length ?? 0) + (routes.queue?.length ?? 0);
      return committer.commit(routes);
    };
    const writer = new PacedWriter(pacing, { commit });

    // Stop at today's newest artifact: what the replay itself causes is delivered as usual.
    const [newest] = await backend.artifacts({ newestFirst: true, limit: 1 });
    const before = (newest?.seq ?? 0) + 1;
    // A gather must get all in one commit, or an anchor would look exhausted before the next page.
    const gathers = [...names].some((name) =>
      registry.require(name).subscriptions.some(({ gather }) => gather),
    );
    if (gathers) {
      await commit(await backend.artifacts({ ...query, before }));
      return delivered;
    }
    for (let { after, limit: left = Infinity } = query; left > 0; left -= PAGE) {
      const limit = Math.min(left, PAGE);
      const page = await backend.artifacts({ ...query, after, before, limit });
      if (page.length === 0) break;
      await writer.write(page);
      await writer.finish();
      after = page.at(-1)?.seq;
    }
    return delivered;
  }
}
