import { z } from "../workloads/zod.js";

export const codeSchema = z.object({ source: z.string() });
export const reviewSchema = z.object({
  verdict: z.enum(["approve", "reject"]),
  reasons: z.array(z.string()),
});
export const INSTRUCTIONS = "Review the code, and give a verdict with your reasons.";
export const CODE = { source: "export const add = (a, b) => a + b;\n".repeat(20) };
