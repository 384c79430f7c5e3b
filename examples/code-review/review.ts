import type { Bugs, Review, Risks, Source, Summary } from "./types.js";

export function review({ path }: Source, bugs: Bugs, risks: Risks): Review {
  const findings = [...bugs.findings, ...risks.findings].sort((a, b) => a.line - b.line);
  const serious = findings.some(({ severity }) => severity === "high");
  const verdict = serious ? "reject" : findings.length > 0 ? "comment" : "approve";
  return { path, verdict, findings };
}

export function summarize(reviews: Review[]): Summary {
  return { files: reviews.length, flagged: reviews.filter(({ verdict }) => verdict !== "approve") };
}
