// Code that is generic in its types sees `PayloadOf<Type>`, which it can pass on.
import type { ArtifactOf, ConsumeOptions, FlockType, InputOf, PayloadOf } from "flock-agents";
import { Flock } from "flock-agents";

export function pair<Left extends FlockType, Right extends FlockType>(
  left: Left,
  right: Right,
  use: (left: PayloadOf<Left>, right: PayloadOf<Right>) => void,
  input: [InputOf<Left>, InputOf<Right>],
) {
  const flock = new Flock();
  const agent = flock.agent("pair").consumes(left, right);
  agent.handle(([a, b]) => use(a, b));
  return flock.invoke(agent, input);
}

export function filtered<Type extends FlockType>(
  type: Type,
  where: (payload: PayloadOf<Type>, artifact: ArtifactOf<Type>) => boolean,
  use: (payload: PayloadOf<Type>) => void,
) {
  const options: ConsumeOptions<[Type]> = { where };
  new Flock().agent("one").consumes(type, options).handle(use);
  new Flock()
    .agent("two")
    .consumes(type, { where: (payload, artifact) => where(payload, artifact) });
}
