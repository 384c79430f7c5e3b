import { flockType, type PayloadOf } from "flock-agents";
import { z } from "zod";

const finding = z.object({
  line: z.number().int().min(1),
  severity: z.enum(["high", "medium", "low"]),
  message: z.string().describe("What is wrong and how to fix it, in one sentence."),
});
export type Finding = z.output<typeof finding>;

const review = z.object({
  path: z.string(),
  verdict: z.enum(["approve", "comment", "reject"]),
  findings: z.array(finding),
});

export const Project = flockType("Project", z.object({ name: z.string(), files: z.number() }));

export const Source = flockType(
  "Source",
  z.object({
    path: z.string(),
    listing: z.string().describe("The file's text. Each line starts with its number and a bar."),
  }),
);
export type Source = PayloadOf<typeof Source>;

export const Bugs = flockType("Bugs", z.object({ findings: z.array(finding) }), {
  description: "Mistakes that make the code misbehave. Leave out style; sound code has none.",
});
export type Bugs = PayloadOf<typeof Bugs>;

export const Risks = flockType("Risks", z.object({ findings: z.array(finding) }), {
  description: "Security weaknesses in the code. Leave out guesses; sound code has none.",
});
export type Risks = PayloadOf<typeof Risks>;

export const Review = flockType("Review", review);
export type Review = PayloadOf<typeof Review>;

export const Summary = flockType(
  "Summary",
  z.object({ files: z.number(), flagged: z.array(review) }),
);
export type Summary = PayloadOf<typeof Summary>;
