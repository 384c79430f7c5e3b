import type { AgentDescription } from "../agent/describe.js";
import type { Flock } from "../flock.js";
import { checkFlock } from "./check-flock.js";
import { subscriptionRules } from "./wording.js";

/**
 * The declared graph as a Mermaid flowchart: agents are boxes, types are pills, and the arrows into
 * a gate or gather are thick. Arrows into a scheduled agent are dotted.
 *
 * @example
 * await writeFile("agents.mmd", toMermaid(flock));
 */
export function toMermaid(flock: Flock): string {
  checkFlock(flock, "toMermaid()");
  const { agents } = flock.describe();
  const types = new Set(
    agents.flatMap(({ consumes, publishes }) => [
      ...consumes.flatMap(({ types }) => types),
      ...publishes.map(({ type }) => type),
    ]),
  );
  const ids = new Map([...types].map((name, index) => [name, `t${index}`]));
  const lines = [
    ...[...ids].map(([name, id]) => `${id}(["${asText(name)}"])`),
    ...agents.flatMap((agent, index) => [...linesOf(agent, `a${index}`, ids)]),
  ];
  return `flowchart LR\n${lines.map((line) => `  ${line}\n`).join("")}`;
}

function* linesOf(agent: AgentDescription, id: string, typeIds: ReadonlyMap<string, string>) {
  const caption = agent.schedule ? [agent.name, agent.schedule] : [agent.name];
  yield `${id}["${caption.map(asText).join("<br>")}"]`;
  for (const subscription of agent.consumes) {
    const arrow = agent.schedule ? "-.->" : subscription.types.length > 1 ? "==>" : "-->";
    for (const type of new Set(subscription.types)) {
      const count = subscription.types.filter((each) => each === type).length;
      const notes = [...(count > 1 ? [`×${count}`] : []), ...subscriptionRules(subscription, type)];
      yield `${typeIds.get(type)} ${arrow}${label(notes.join(", "))} ${id}`;
    }
  }
  for (const { type, fanOut } of agent.publishes) {
    const count = fanOut ? `×${[...new Set([fanOut.min, fanOut.max])].join("–")}` : "";
    yield `${id} -->${label(count)} ${typeIds.get(type)}`;
  }
}

function label(text: string): string {
  return text && `|"${asText(text)}"|`;
}

/** Quotes alone do not stop Mermaid from reading HTML, Markdown and directives; entity codes do. */
function asText(text: string): string {
  // "direction TB" counts as a statement wherever it stands in a line.
  return text.replace(/[^\p{L}\p{N} ,/×–]|(?<=direction) /gu, (sign, at: number) => {
    const inWord = /^[\p{L}\p{N}][-._][\p{L}\p{N}]$/u.test(text.slice(at - 1, at + 2));
    return inWord ? sign : `#${sign.codePointAt(0)};`;
  });
}
