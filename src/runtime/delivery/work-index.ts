import type { Subscription } from "../../agent/definition.js";
import type { GatherPaths } from "../../agent/gather-paths.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { nearestOf } from "../../board/trail.js";
import type { Prospect } from "../../match/gather.js";
import type { OpenWork } from "./open-work.js";

/** The open work that descends from one anchor and can lead to one type. */
export class WorkTowards implements Prospect {
  readonly live = new Set<OpenWork>();
  dead: Map<string, OpenWork> | undefined;
  cancelledOrigins: Set<string | undefined> | undefined;
  mixedBy: string | undefined;

  constructor(readonly anchor: AnchorWork) {}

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

  constructor(
    readonly id: string,
    readonly watch: Watch,
  ) {}
}

/** Work in the index, and where it is counted. */
interface Entry {
  readonly work: OpenWork;
  readonly places: WorkTowards[];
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
  /** By the id of the work. */
  readonly #entries = new Map<string, Entry>();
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

  get(id: string): OpenWork | undefined {
    return this.#entries.get(id)?.work;
  }

  all(): OpenWork[] {
    return Array.from(this.#entries.values(), ({ work }) => work);
  }

  /** Adds work, in place of any with its id. The old goes last, so that an anchor's entry lives on. */
  put(work: OpenWork): void {
    const entry: Entry = { work, places: [] };
    const effects = this.#effectsOf(work);
    for (let index = 0; index < effects.length; index++) {
      const effect = effects[index] as Effect;
      const { anchors } = effect.watch.paths.anchored;
      const ids = anchorsOf(work, anchors);
      const isMixed = ids.length > 1 && mixes(work, anchors);
      for (let at = 0; at < ids.length; at++)
        this.#count(entry, effect, ids[at] as string, isMixed);
    }
    const previous = this.#entries.get(work.id);
    this.#entries.set(work.id, entry);
    if (previous) this.#uncount(previous, false);
  }

  remove(id: string, wasCancelled: boolean): void {
    const entry = this.#entries.get(id);
    if (!entry) return;
    this.#entries.delete(id);
    this.#uncount(entry, wasCancelled);
  }

  #count({ work, places }: Entry, effect: Effect, anchorId: string, isMixed: boolean): void {
    const { watch, types, declared } = effect;
    const anchor = watch.anchors.get(anchorId) ?? new AnchorWork(anchorId, watch);
    if (anchor.size === 0) watch.anchors.set(anchorId, anchor);
    anchor.size += types.length;
    for (let index = 0; index < types.length; index++) {
      const type = types[index] as string;
      const towards = anchor.byType.get(type) ?? new WorkTowards(anchor);
      anchor.byType.set(type, towards);
      places.push(towards);
      if (isMixed && declared.includes(type)) towards.mixedBy = work.agent;
      if (work.status === "failed") {
        towards.dead ??= new Map();
        towards.dead.set(work.id, work);
      } else towards.live.add(work);
    }
    this.onChanged?.(watch.paths.anchored.subscription, anchorId);
  }

  #uncount({ work, places }: Entry, wasCancelled: boolean): void {
    for (let index = 0; index < places.length; index++) {
      const towards = places[index] as WorkTowards;
      if (wasCancelled) {
        towards.cancelledOrigins ??= new Set();
        for (const { origin } of work.inputs) towards.cancelledOrigins.add(origin?.id);
      }
      if (towards.dead?.get(work.id) === work) towards.dead.delete(work.id);
      else towards.live.delete(work);
      const { id, watch } = towards.anchor;
      if (--towards.anchor.size === 0) watch.anchors.delete(id);
      this.onChanged?.(watch.paths.anchored.subscription, id);
    }
  }

  #effectsOf(work: OpenWork): readonly Effect[] {
    const { agent, subscription, trigger, inputs } = work;
    // What failed in matching is a run in name only: a retry makes deliveries of it again.
    const isRun = trigger !== undefined && trigger.type !== "match";
    const kind = isRun ? "" : inputs.length === 1 ? inputs[0]?.type : typesOf(work).join("\0");
    const known = this.#effects.get(agent)?.get(subscription)?.get(kind);
    if (known) return known;
    const effects = this.#findEffects(work, isRun);
    mapAt(mapAt(this.#effects, agent), subscription).set(kind, effects);
    return effects;
  }

  #findEffects(work: OpenWork, isRun: boolean): Effect[] {
    const types = isRun ? [] : typesOf(work);
    return [...this.#watches.values()]
      .map((watch) => this.#effectOn(watch, work, isRun, types))
      .filter((effect) => effect.types.length > 0);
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

function anchorsOf({ inputs }: OpenWork, types: readonly string[]): readonly string[] {
  if (inputs.length === 1) {
    const id = nearestOf(inputs[0] as StoredArtifact, types);
    return id === undefined ? NONE : [id];
  }
  const ids = new Set<string>();
  for (const input of inputs) {
    const id = nearestOf(input, types);
    if (id !== undefined) ids.add(id);
  }
  return [...ids];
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
