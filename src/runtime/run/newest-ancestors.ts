import { isLongList, type StoredArtifact } from "../../board/artifact.js";
import type { StoreBackend } from "../../store/backend.js";

type Order = readonly Pick<StoredArtifact, "id" | "seq">[];

/** Each long list of parents, newest first. All outputs of a batch have the same list, and so share the work of sorting it. */
const orders = new WeakMap<readonly string[], Promise<Order>>();

/** What the walk has yet to look at: an artifact, or the older part of a long list of parents. */
type Pending = StoredArtifact | { readonly seq: number; visit(): Promise<void> };

/**
 * The newest `limit` ancestors of `inputs` that `accepts`, newest first, at most `depth` generations
 * back. A parent is older than its children, so the walk always goes on from the newest artifact
 * that it has found, and can stop without reading the rest.
 */
export async function newestAncestors(
  backend: StoreBackend,
  inputs: readonly StoredArtifact[],
  { depth, limit }: { depth: number; limit: number },
  accepts: (artifact: StoredArtifact) => boolean,
): Promise<StoredArtifact[]> {
  /** The fewest generations between each artifact and an input. */
  const distances = new Map(inputs.map(({ id }) => [id, 0]));
  /** Oldest first. */
  let frontier: Pending[] = [];
  const add = (more: readonly Pending[]) => {
    frontier = frontier.concat(more).sort((a, b) => a.seq - b.seq);
  };
  const visitIds = async (parents: readonly string[], distance: number) => {
    const ids = [...new Set(parents)].filter((id) => !distances.has(id));
    for (const id of parents) distances.set(id, Math.min(distances.get(id) ?? Infinity, distance));
    if (ids.length > 0) add(await backend.artifacts({ ids }));
  };
  const visitPage = async (order: Order, start: number, distance: number) => {
    // Pages grow, in case `accepts` refuses most of them.
    const end = 2 * start + limit;
    const next = order[end];
    // It goes before that artifact itself, which another path may have reached by a longer way.
    if (next) add([{ seq: next.seq + 0.5, visit: () => visitPage(order, end, distance) }]);
    await visitIds(
      order.slice(start, end).map(({ id }) => id),
      distance,
    );
  };
  const visitParents = async (children: readonly StoredArtifact[], distance: number) => {
    if (distance > depth) return;
    const lists = [...new Set(children.map(({ parents }) => parents))];
    await visitIds(lists.filter((list) => !isLongList(list)).flat(), distance);
    for (const list of lists.filter(isLongList))
      await visitPage(await orderOf(backend, list), 0, distance);
  };

  const found: StoredArtifact[] = [];
  await visitParents(inputs, 1);
  for (let next = frontier.pop(); next && found.length < limit; next = frontier.pop()) {
    if ("visit" in next) {
      await next.visit();
      continue;
    }
    if (accepts(next)) found.push(next);
    if (found.length < limit) await visitParents([next], (distances.get(next.id) as number) + 1);
  }
  return found;
}

function orderOf(backend: StoreBackend, ids: readonly string[]): Promise<Order> {
  const known = orders.get(ids);
  if (known) return known;
  const order = backend
    .artifacts({ ids })
    .then((parents) => parents.map(({ id, seq }) => ({ id, seq })).sort((a, b) => b.seq - a.seq));
  orders.set(ids, order);
  order.catch(() => orders.delete(ids));
  return order;
}
