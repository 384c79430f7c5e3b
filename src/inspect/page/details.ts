import { about, formatCost, formatCount } from "../format.js";
import type { ArtifactRow, RunRow } from "../report/data.js";
import {
  artifactById,
  dropsOfArtifact,
  runById,
  runsOfInput,
  runsOfOutput,
  waitsOfArtifact,
} from "./board.js";
import { type Child, h } from "./dom.js";
import { durationOf } from "./figures.js";
import { artifactLine, badge, latency, link, NOTHING, runLink, timestamp } from "./parts.js";
import { payloadTree } from "./payload.js";
import { closeDetails, go, type State } from "./state.js";
import { paged } from "./table.js";

/** Few enough that the payload or the error below them stays in sight. */
const FIRST_LINKS = 5;

/** The side panel's content for the open artifact or run, if there is one. */
export function details(state: State): Child {
  const artifact = artifactById.get(state.artifact ?? "");
  const run = runById.get(state.run ?? "");
  return artifact ? aboutArtifact(artifact) : run && aboutRun(run);
}

function aboutArtifact(artifact: ArtifactRow): Child {
  const { id, parents, metadata } = artifact;
  const [maker] = runsOfOutput.get(id) ?? [];
  const fates = [
    ...(runsOfInput.get(id) ?? []).map((run) => [badge(run.status), " ", runLink(run)]),
    ...(waitsOfArtifact.get(id) ?? []).map((wait) => [
      badge("waiting"),
      ` ${wait.agent}, for ${wait.awaits}`,
    ]),
    ...(dropsOfArtifact.get(id) ?? []).map((drop) => [
      badge("dropped"),
      ` ${drop.agent}: ${drop.reason}`,
    ]),
  ];
  return [
    heading(`${artifact.type} #${artifact.seq}`),
    facts({
      Id: h("code", {}, id),
      Workflow: workflowLink(artifact.workflow),
      Producer: maker ? runLink(maker) : artifact.producedBy,
      Published: timestamp(artifact.at),
      Tags: artifact.tags?.join(", "),
      Visibility: artifact.visibility,
      "Made from": parents.length > 0 && artifactLinks(parents),
      "Went to": fates.length > 0 ? fates.map((fate) => h("div", {}, fate)) : "no agent",
    }),
    h("h3", {}, "Payload"),
    payloadTree(artifact.payload),
    metadata !== undefined && [h("h3", {}, "Metadata"), payloadTree(metadata)],
  ];
}

function aboutRun(run: RunRow): Child {
  const { usage, error, start } = run;
  const count = (tokens: number) => about(formatCount(tokens), usage?.isEstimate);
  return [
    heading(`Run of ${run.agent}`),
    facts({
      Status: badge(run.status),
      Id: h("code", {}, run.id),
      Workflow: workflowLink(run.workflow),
      Trigger: run.trigger,
      Started: start !== undefined && timestamp(start),
      Took: latency(durationOf(run)),
      Attempts: String(run.attempts),
      Tokens: usage && `${count(usage.input)} in, ${count(usage.output)} out`,
      Cost:
        usage && (usage.usd === null ? "no price" : about(formatCost(usage.usd), usage.isEstimate)),
      Inputs: artifactLinks(run.inputs),
      Outputs: artifactLinks(run.outputs),
    }),
    error && [h("h3", {}, error.name), h("pre", { class: "error" }, error.message)],
    run.transcript?.map(({ title, content }) => [h("h3", {}, title), payloadTree(content)]),
  ];
}

function artifactLinks(ids: readonly string[]): Child {
  if (ids.length === 0) return NOTHING;
  const list = h("div");
  return [list, paged(ids, list, artifactLine, FIRST_LINKS)];
}

function heading(title: string): HTMLElement {
  const close = h("button", { type: "button", class: "plain", onclick: closeDetails }, "Close");
  return h("header", {}, h("h2", {}, title), close);
}

function workflowLink(id: string): HTMLElement {
  return link(() => go({ view: "workflows", lineage: id }), h("code", {}, id));
}

function facts(entries: Record<string, Child>): HTMLElement {
  const pairs = Object.entries(entries).map(
    ([name, value]) => value && [h("dt", {}, name), h("dd", {}, value)],
  );
  return h("dl", {}, pairs);
}
