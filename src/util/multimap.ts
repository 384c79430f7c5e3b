/** Sets of values by key. A key without values is not kept. */
export type Multimap<Key, Value> = Map<Key, Set<Value>>;

export function addTo<Key, Value>(map: Multimap<Key, Value>, key: Key, value: Value): void {
  const values = map.get(key);
  if (values) values.add(value);
  else map.set(key, new Set([value]));
}

export function removeFrom<Key, Value>(map: Multimap<Key, Value>, key: Key, value: Value): void {
  const values = map.get(key);
  if (values?.delete(value) && values.size === 0) map.delete(key);
}
