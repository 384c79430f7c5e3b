import type { Subscription } from "../../agent/definition.js";
import type { GatherPaths } from "../../agent/gather-paths.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { nearestOf } from "../../board/trail.js";
import type { Prospect } from "../../match/gather.js";
import type { OpenWork } from "./open-work.js";

/** The open work that descends from one anchor and can lead to one type. */
export class WorkTowards implements Prospect {
  readonly live = new Set<OpenWork>();
  dead: Map<string, OpenWork> | undefined;
  cancelledOrigins: Set<string | undefined> | undefined;
  mixedBy: string | undefined;

  get open(): number {
    return this.live.size;
  }

  get deadLetters(): Iterable<string> {
    return this.dead?.keys() ?? [];
  }
}

/** One anchor's open work, by the type that it can lead to. */
export class AnchorWork {
  readonly byType = new Map<string, WorkTowards>();
  /** How many entries all of `byType` has. */
  size = 0;
}

/** One subscription's anchors, by id. */
interface Watch {
  readonly paths: GatherPaths;
  readonly anchors: Map<string, AnchorWork>;
}

/** What a kind of work means to one watched subscription. */
interface Effect {
  readonly watch: Watch;
  /** The types that it counts for. */
  readonly types: readonly string[];
  /** Those of them that the declarations say it leads to. */
  readonly declared: readonly string[];
}

/**
 * Sorts open work by the anchors that it descends from and the types that it can lead to. Adding or
 * removing work costs the same however much there is. An index holds for one state of the agents.
 */
export class WorkIndex {
  readonly #watches = new Map<Subscription, Watch>();
  /** By agent, by subscription, and by the types that wait, which are `""` for a run. */
  readonly #effects = new Map<
    string,
    Map<string | null, Map<string | undefined, readonly Effect[]>>
  >();

  constructor(
    private readonly registry: AgentRegistry,
    watched: readonly GatherPaths[],
    private readonly onChanged?: (subscription: Subscription, anchorId: string) => void,
  ) {
    for (const paths of watched)
      this.#watches.set(paths.anchored.subscription, { paths, anchors: new Map() });
  }

  watches(subscription: Subscription): boolean {
    return this.#watches.has(subscription);
  }

  of(subscription: Subscription, anchorId: string): AnchorWork | undefined {
    return this.#watches.get(subscription)?.anchors.get(anchorId);
  }

  add(work: OpenWork): void {
    this.#visit(work, (anchor, { types, declared }, isMixed) => {
      for (const type of types) {
        const towards = anchor.byType.get(type) ?? new WorkTowards();
        anchor.byType.set(type, towards);
        anchor.size++;
        if (isMixed && declared.includes(type)) towards.mixedBy = work.agent;
        if (work.status === "failed") {
          towards.dead ??= new Map();
          towards.dead.set(work.id, work);
        } else towards.live.add(work);
      }
    });
  }

  remove(work: OpenWork, wasCancelled = false): void {
    this.#visit(work, (anchor, { types }) => {
      for (const type of types) {
        const towards = anchor.byType.get(type) as WorkTowards;
        anchor.size--;
        if (wasCancelled) {
          towards.cancelledOrigins ??= new Set();
          for (const { origin } of work.inputs) towards.cancelledOrigins.add(origin?.id);
        }
        if (work.status === "failed") towards.dead?.delete(work.id);
        else towards.live.delete(work);
      }
    });
  }

  /** Calls `change` once for each watched subscription and each of its anchors that `work` counts for. */
  #visit(
    work: OpenWork,
    change: (anchor: AnchorWork, effect: Effect, isMixed: boolean) => void,
  ): void {
    for (const effect of this.#effectsOf(work)) {
      const { paths, anchors } = effect.watch;
      const ids = anchorsOf(work, paths.anchored.anchors);
      const isMixed = ids.length > 1 && mixes(work, paths.anchored.anchors);
      for (const id of ids) {
        const anchor = anchors.get(id) ?? new AnchorWork();
        change(anchor, effect, isMixed);
        if (anchor.size > 0) anchors.set(id, anchor);
        else anchors.delete(id);
        this.onChanged?.(paths.anchored.subscription, id);
      }
    }
  }

  #effectsOf(work: OpenWork): readonly Effect[] {
    const { agent, subscription, trigger, inputs } = work;
    // What failed in matching is a run in name only: a retry makes deliveries of it again.
    const isRun = trigger !== undefined && trigger.type !== "match";
    const kind = isRun ? "" : inputs.length === 1 ? inputs[0]?.type : typesOf(work).join("\0");
    const byKind = mapAt(mapAt(this.#effects, agent), subscription);
    let effects = byKind.get(kind);
    if (!effects) {
      const types = isRun ? [] : typesOf(work);
      effects = [...this.#watches.values()]
        .map((watch) => this.#effectOn(watch, work, isRun, types))
        .filter((effect) => effect.types.length > 0);
      byKind.set(kind, effects);
    }
    return effects;
  }

  #effectOn(watch: Watch, work: OpenWork, isRun: boolean, inputTypes: string[]): Effect {
    const { registry } = this;
    const { anchored, byType, blocked } = watch.paths;
    const through = isRun ? undefined : registry.subscription(work.agent, work.subscription);
    const own = inputTypes.filter((type) => anchored.subscription.typeByName.has(type));
    if (through === anchored.subscription) return { watch, types: own, declared: [] };

    // Nobody here can say what the work of an unknown agent leads to.
    const isUnknown = !registry.declares(work);
    // Two gathers that both wait for everything would wait for each other.
    const mayInstruct = !through || !(blocked.has(through) || this.#waitsForEverything(through));
    const types = new Set(work.agent === anchored.agent.name && !through ? own : []);
    const declared: string[] = [];
    for (const [type, { agents, subscriptions, isDeclared }] of byType) {
      const leads = through ? subscriptions.has(through) : agents.has(work.agent);
      if (leads && isRun) declared.push(type);
      if (leads || isUnknown || (!isDeclared && mayInstruct)) types.add(type);
    }
    return { watch, types: [...types], declared };
  }

  #waitsForEverything(subscription: Subscription): boolean {
    if (!subscription.gather) return false;
    const byType = this.registry.pathsOf(subscription)?.byType;
    return subscription.gather.slots.some(
      ({ type, wrapper }) => wrapper && !byType?.get(type)?.isDeclared,
    );
  }
}

function mapAt<Key, InnerKey, Value>(
  maps: Map<Key, Map<InnerKey, Value>>,
  key: Key,
): Map<InnerKey, Value> {
  if (!maps.has(key)) maps.set(key, new Map());
  return maps.get(key) as Map<InnerKey, Value>;
}

const typesOf = ({ inputs }: OpenWork) => [...new Set(inputs.map(({ type }) => type))];

function anchorsOf({ inputs }: OpenWork, types: readonly string[]): string[] {
  const ids: string[] = [];
  for (const input of inputs) {
    const id = nearestOf(input, types);
    if (id !== undefined && id !== ids.at(-1)) ids.push(id);
  }
  return ids.length > 1 ? [...new Set(ids)] : ids;
}

/**
 * The outputs of a run have one nearest anchor, so with inputs of several, the others get nothing.
 * That is as it should be if the run has one anchor among its inputs, as on a loop's next lap.
 */
function mixes({ trigger, inputs }: OpenWork, types: readonly string[]): boolean {
  return (
    trigger?.type === "batch" || inputs.filter(({ type }) => types.includes(type)).length !== 1
  );
}
