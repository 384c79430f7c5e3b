import type { Artifact } from "flock-agents";
import type { Scenario } from "./scenario.js";

/**
 * The time from which an agent may see an artifact, or `Infinity`. It goes by what the scenario
 * declared, and never by the visibility that the flock wrote on an output.
 */
export function visibleFrom(
  scenario: Scenario,
  board: Artifact[],
  artifact: Artifact,
  agent: string,
): number {
  const { labels, tenantId } = specOf(scenario, agent).identity;
  const declared =
    artifact.producedBy === "external"
      ? scenario.steps[Number(artifact.correlationId.slice(1))].visibility
      : specOf(scenario, artifact.producedBy).visibility;
  const createdAt = artifact.createdAt.getTime();
  if (declared === "inherit") {
    const parents = board.filter(({ id }) => artifact.parents.includes(id));
    return parents.every((parent) => visibleFrom(scenario, board, parent, agent) < Infinity)
      ? createdAt
      : Infinity;
  }
  const [delay, rule] =
    declared?.kind === "after" ? [declared.delayMs, declared.next] : [0, declared];
  const refused =
    (rule?.kind === "private" && !rule.agents.includes(agent)) ||
    (rule?.kind === "tenant" && rule.tenantId !== tenantId) ||
    (rule?.kind === "labelled" && rule.labels.some((label) => !labels.includes(label)));
  return refused ? Infinity : createdAt + delay;
}

/** Every artifact that must reach an agent, as `"<agent> <artifact id>"`. */
export function dueDeliveries(scenario: Scenario, board: Artifact[]): string[] {
  return scenario.agents.flatMap(({ inputs, evenOnly }, index) =>
    board
      .filter(({ type }) => inputs.some((input) => type === `T${input}`))
      .filter(
        ({ producedBy, payload }) => producedBy !== `a${index}` && !(evenOnly && payload.n % 2),
      )
      .filter((artifact) => visibleFrom(scenario, board, artifact, `a${index}`) < Infinity)
      .map(({ id }) => `a${index} ${id}`),
  );
}

export const specOf = ({ agents }: Scenario, name: string) => agents[Number(name.slice(1))];
