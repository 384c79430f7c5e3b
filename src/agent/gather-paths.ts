/**
 * Works out from the declarations which open work a group has to wait for.
 *
 * Take these agents, and the gather `consumes(Topic, all(Finding))` of "writer":
 *
 *     planner: Topic → Questions    researcher: Question → Finding    artist: Topic → Cover
 *
 * Walking upstream from Finding reaches "researcher" and "planner", so their work can lead to a
 * Finding, and that of "artist" cannot. The walk has three stops:
 *
 * - It does not pass through the anchor's type. What is made from a further Topic belongs to that one.
 * - It does not pass through the gather itself: a group is never its own open work.
 * - It does not pass through a gate that needs something which only the gather leads to, such as
 *   `(Topic, Essay)`. That gate holds the Topic, but cannot fire before the gather has.
 *
 * If the walk never reaches the anchor, the declarations do not show how a Finding comes about. An
 * agent may use `ctx.instruct`, so all work that descends from the anchor counts.
 */
import { WorkflowError } from "../board/workflow-error.js";
import {
  type AgentDefinition,
  accepts,
  requiredTypes,
  type Subscription,
  tagsCanPass,
  triggersOf,
} from "./definition.js";
import type { Graph } from "./graph.js";

/** A subscription whose groups are keyed by an ancestor: a gather, or a gate that pairs by source. */
export interface Anchored {
  readonly agent: AgentDefinition;
  readonly subscription: Subscription;
  /** The gather's first type, or the gate's source types. */
  readonly anchors: readonly string[];
}

/** What can lead to one of a subscription's types. */
export interface Paths {
  /** Whether the declarations show a way from the anchor to the type. */
  readonly isDeclared: boolean;
  /** The names of the agents whose runs can lead to it, by the declarations. */
  readonly agents: ReadonlySet<string>;
  /** The subscriptions whose deliveries can. */
  readonly subscriptions: ReadonlySet<Subscription>;
  /** The types on the way, the wanted one included. */
  readonly types: ReadonlySet<string>;
}

/** The ways from a subscription's anchor to each of its other types. */
export class GatherPaths {
  readonly byType = new Map<string, Paths>();
  /** The subscriptions that cannot fire for an anchor before this one has. */
  readonly blocked: ReadonlySet<Subscription>;

  constructor(
    private readonly graph: Graph,
    readonly anchored: Anchored,
  ) {
    const { subscription, anchors } = anchored;
    this.blocked = this.#findBlocked();
    for (const type of subscription.typeByName.keys())
      if (!anchors.includes(type)) this.byType.set(type, this.#walkUpstream(type));

    // No agent declares its failures. Those of interest are the failures on the way to the other types.
    const others = [...this.byType].flatMap(([type, paths]) =>
      type === WorkflowError.name ? [] : paths,
    );
    if (subscription.gather && others.length > 0 && this.byType.has(WorkflowError.name)) {
      this.byType.set(WorkflowError.name, {
        isDeclared: others.every(({ isDeclared }) => isDeclared),
        agents: new Set(others.flatMap(({ agents }) => [...agents])),
        subscriptions: new Set(others.flatMap(({ subscriptions }) => [...subscriptions])),
        types: new Set(others.flatMap(({ types }) => [...types])),
      });
    }
  }

  #walkUpstream(wanted: string): Paths {
    const { agent, subscription, anchors } = this.anchored;
    const agents = new Set<string>();
    const subscriptions = new Set<Subscription>();
    let isDeclared = false;
    const pending = [{ type: wanted, consumer: agent, through: subscription }];
    for (const { type, consumer, through } of pending) {
      for (const producer of this.graph.producersOf(type)) {
        if (agents.has(producer.name) || !accepts(consumer, through, producer.name)) continue;
        if (!tagsCanPass(through, producer, type)) continue;
        agents.add(producer.name);
        for (const next of triggersOf(producer)) {
          if (next === subscription || this.blocked.has(next)) continue;
          subscriptions.add(next);
          for (const input of next.typeByName.keys()) {
            if (anchors.includes(input)) isDeclared = true;
            else pending.push({ type: input, consumer: producer, through: next });
          }
        }
      }
    }
    return { isDeclared, agents, subscriptions, types: new Set(pending.map(({ type }) => type)) };
  }

  #findBlocked(): Set<Subscription> {
    const { agent, subscription, anchors } = this.anchored;
    const outputs = agent.outputs.map(({ type }) => type.name);
    const afterwards = this.#typesMadeFrom(
      outputs.filter((type) => !anchors.includes(type)),
      () => true,
    );
    const canFire = (each: Subscription, made: ReadonlySet<string>) =>
      each !== subscription &&
      requiredTypes(each).every(({ name }) => made.has(name) || !afterwards.has(name));
    const beforehand = this.#typesMadeFrom(anchors, canFire);
    const candidates = [...afterwards].flatMap((type) =>
      this.graph.consumersOf(type).flatMap(triggersOf),
    );
    return new Set(
      candidates.filter((each) => each.types.length > 1 && !canFire(each, beforehand)),
    );
  }

  /** `start`, and what the subscriptions that pass `follows` make from it, short of a further anchor. */
  #typesMadeFrom(
    start: readonly string[],
    follows: (subscription: Subscription, made: ReadonlySet<string>) => boolean,
  ): Set<string> {
    const made = new Set(start);
    for (const type of made) {
      for (const consumer of this.graph.consumersOf(type)) {
        if (!triggersOf(consumer).some((each) => each.typeByName.has(type) && follows(each, made)))
          continue;
        for (const { type: output } of consumer.outputs)
          if (!this.anchored.anchors.includes(output.name)) made.add(output.name);
      }
    }
    return made;
  }
}
