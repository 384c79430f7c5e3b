// Random agent graphs, and a sequential model of what their gathers must get. What an agent does
// with an artifact depends only on names, so every process and every attempt agrees.
import { setTimeout as sleep } from "node:timers/promises";
import { all, type Flock, flockType, only, optional, Visibility } from "flock-agents";
import { z } from "zod";

const Item = z.object({ path: z.string(), lap: z.number(), got: z.array(z.string()).optional() });
type Item = z.output<typeof Item>;
const Fixed = flockType("Fixed", z.string());

/** A number below `bound` that depends only on `text`. */
function pick(text: string, bound: number): number {
  let hash = 2166136261;
  for (const char of text) hash = Math.imul(hash ^ char.charCodeAt(0), 16777619);
  hash = Math.imul(hash ^ (hash >>> 15), 2246822507);
  return ((hash ^ (hash >>> 13)) >>> 0) % bound;
}

/** A gather's run: the items it must get, or, for `optional` and `only`, those of which it gets one. */
export interface Firing {
  path: string;
  wrapper: string;
  candidates: string[];
}

/** Some agents between two types. `model` gives their outputs for one item, in order. */
interface Stage {
  output: ReturnType<typeof typeNamed>;
  declare(flock: Flock): void;
  model(item: Item, firings: Firing[]): Item[];
}

const typeNamed = (name: string) => flockType(name, Item);
type Type = Stage["output"];

const FATES = ["filtered", "silent", "flaky", "broken", "fixable"];
const fateOf = (agent: string, { path }: Item) => FATES[pick(`fate ${agent} ${path}`, 22)];

function childrenOf(agent: string, item: Item): Item[] {
  if (["filtered", "silent", "broken"].includes(fateOf(agent, item))) return [];
  const count = [0, 1, 1, 2, 2, 3][pick(`count ${agent} ${item.path}`, 6)];
  return Array.from({ length: count }, (_, at) => ({
    path: `${item.path}/${agent}#${at}`,
    lap: 0,
  }));
}

/** One or two agents that fan out. Each may be a person, and may publish under embargo. */
function fanOut(name: string, input: Type): Stage {
  const output = typeNamed(`${name} out`);
  const agents = pick(`twins ${name}`, 4) === 0 ? [`${name}z`, `${name}a`] : [name];
  return {
    output,
    model: (item) => agents.flatMap((agent) => childrenOf(agent, item)),
    declare(flock) {
      for (const each of agents) {
        const visibility = pick(`embargo ${each}`, 6) === 0 ? Visibility.after(5) : undefined;
        const agent = flock
          .agent(each)
          .consumes(input, { where: (item) => fateOf(each, item) !== "filtered" })
          .publishes(output, { fanOut: { min: 0, max: 3 }, visibility });
        if (pick(`person ${each}`, 7) === 0) agent.askHuman();
        else
          agent.retry({ attempts: 2, backoff: 1 }).handle(async (item, ctx) => {
            const fate = fateOf(each, item);
            await sleep(pick(`time ${each} ${item.path}`, 4));
            if (fate === "broken" || (fate === "flaky" && ctx.attempt === 1)) throw new Error(fate);
            if (fate === "fixable" && !(await ctx.getArtifacts(Fixed)).includes(ctx.runId))
              throw new Error(fate);
            return fate === "silent" ? undefined : childrenOf(each, item);
          });
      }
    },
  };
}

/** A gather over an inner pipeline, perhaps for several laps, and beside a branch that never ends. */
function gather(name: string, input: Type, depth: number): Stage {
  const [anchor, result, output] = ["anchor", "result", "out"].map((each) =>
    typeNamed(`${name} ${each}`),
  );
  const inner = pipeline(`${name}.`, anchor, depth + 1);
  const wrapper =
    depth === 0 ? "all" : ["all", "all", "optional", "only"][pick(`wrapper ${name}`, 4)];
  const passes = ({ path }: Item) => wrapper !== "only" || pick(`only ${path}`, 3) > 0;
  const isLast = ({ path, lap }: Item) => lap === 2 || pick(`lap ${name} ${path}`, 4) > 0;
  const first = ({ path }: Item) => ({ path: `${path}/${name}`, lap: 0 });
  const next = ({ path, lap }: Item) => ({ path: `${path}'`, lap: lap + 1 });
  return {
    output,
    model(start, firings) {
      for (let item = first(start); ; item = next(item)) {
        const candidates = inner
          .model(item, firings)
          .filter(passes)
          .map(({ path }) => path);
        if (wrapper === "only" && candidates.length === 0) return [];
        firings.push({ path: item.path, wrapper, candidates });
        if (isLast(item)) return [{ path: item.path, lap: 0 }];
      }
    },
    declare(flock) {
      const wrap = { all, optional, only: (type: Type) => only(type, passes) }[wrapper];
      flock.agent(`${name} enter`).consumes(input).publishes(anchor).handle(first);
      inner.declare(flock);
      flock
        .agent(`${name} gather`)
        .consumes(anchor, wrap(inner.output))
        .publishes(result)
        .handle(([item, found]) => ({
          ...item,
          got: [found ?? []].flat().map(({ path }) => path),
        }));
      flock
        .agent(`${name} again`)
        .consumes(result, { where: (item) => !isLast(item) })
        .publishes(anchor)
        .handle(next);
      flock
        .agent(`${name} leave`)
        .consumes(result, { where: isLast })
        .publishes(output)
        .handle(({ path }) => ({ path, lap: 0 }));
      if (pick(`aside ${name}`, 3) === 0)
        flock
          .agent(`${name} aside`)
          .consumes(anchor)
          .publishes(typeNamed(`${name} aside`))
          .askHuman();
    },
  };
}

function pipeline(name: string, input: Type, depth: number): Stage {
  const stages: Stage[] = [];
  for (let at = 0; at <= pick(`length ${name}`, 2) + Number(depth === 1); at++) {
    const from = stages.at(-1)?.output ?? input;
    const nests = at > 0 && depth < 3 && pick(`nests ${name}${at}`, 3) > 0;
    stages.push(nests ? gather(`${name}${at}`, from, depth) : fanOut(`${name}${at}`, from));
  }
  return {
    output: stages[stages.length - 1].output,
    declare(flock) {
      for (const stage of stages) stage.declare(flock);
    },
    model: (item, firings) =>
      stages.reduce((items, stage) => items.flatMap((each) => stage.model(each, firings)), [item]),
  };
}

const ROOTS = 4;

/** The graphs of some seeds, side by side in one flock, each with several workflows. */
export function scenarioOf(seeds: readonly number[]) {
  const roots = seeds.flatMap((seed) => {
    const type = typeNamed(`root ${seed}`);
    const stage = gather(`g${seed}`, type, 0);
    return Array.from({ length: ROOTS }, (_, at) => {
      const path = `w${seed}-${at}`;
      const cancelAfter = at === 0 ? pick(`cancel ${seed}`, 30) : undefined;
      return { type, stage, path, cancelAfter };
    });
  });
  return {
    declare(flock: Flock) {
      for (const stage of new Set(roots.map((root) => root.stage))) stage.declare(flock);
    },
    /** By workflow. Of one that is cancelled, only some may have run. */
    expected: roots.map(({ stage, path, cancelAfter }) => {
      const firings: Firing[] = [];
      stage.model({ path, lap: 0 }, firings);
      return { correlationId: path, isCancelled: cancelAfter !== undefined, firings };
    }),
    /** Plays the host until only the branches that never end are left. It can be repeated after a crash. */
    async drive(flock: Flock) {
      await flock.start();
      await Promise.all(
        roots.map(async ({ type, path, cancelAfter }) => {
          await flock.publish(
            type,
            { path, lap: 0 },
            { correlationId: path, idempotencyKey: path },
          );
          if (cancelAfter !== undefined) await sleep(cancelAfter).then(() => flock.cancel(path));
        }),
      );
      for (;;) {
        const { waiting } = await flock.runUntilIdle({ throwOnError: false });
        const requests = (await flock.requests()).filter(({ agent }) => !agent.endsWith("aside"));
        const deadLetters = await flock.deadLetters();
        const hasEmbargo = (await flock.waiting()).some(({ kind }) => kind === "embargo");
        if (hasEmbargo) await sleep(5);
        else if (
          requests.length + deadLetters.length === 0 &&
          !waiting.some(({ kind }) => kind === "embargo")
        )
          return;
        for (const { id, agent, inputs } of requests)
          await flock.respond(id, childrenOf(agent, inputs[0].payload as Item));
        for (const { runId, error } of deadLetters) {
          if (error.message === "broken") await flock.dismiss(runId);
          else await flock.publish(Fixed, runId).then(() => flock.retry(runId));
        }
      }
    },
  };
}
