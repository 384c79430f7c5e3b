/** The items of all `lists`, in order. `flat()` takes many times as long. */
export function flatten<Item>(lists: Iterable<readonly Item[]>): Item[] {
  const items: Item[] = [];
  for (const list of lists) for (let at = 0; at < list.length; at++) items.push(list[at] as Item);
  return items;
}
