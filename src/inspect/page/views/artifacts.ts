import { plural } from "../../format.js";
import { type Child, h } from "../dom.js";
import { artifactLink, card, empty, timestamp } from "../parts.js";
import { previewOf } from "../payload.js";
import type { Scope } from "../scope.js";
import { excerptOf, patternOf } from "../search.js";
import type { State } from "../state.js";
import { table } from "../table.js";

export function artifactsView({ artifacts }: Scope, { search }: State): Child {
  if (artifacts.length === 0) return card("Artifacts", undefined, empty("No artifact matches."));
  const pattern = search?.trim() ? patternOf(search) : undefined;
  return card(
    "Artifacts",
    `${plural(artifacts.length, "artifact")}, newest first`,
    table(artifacts.toReversed(), [
      { title: "Artifact", cell: ({ id }) => artifactLink(id) },
      { title: "Producer", cell: ({ producedBy }) => producedBy },
      {
        title: "Payload",
        kind: "wide",
        cell: (artifact) =>
          h(
            "div",
            { class: "clip muted" },
            pattern ? excerptOf(artifact, pattern) : previewOf(artifact),
          ),
      },
      { title: "Published", kind: "number", cell: ({ at }) => timestamp(at) },
    ]),
  );
}
