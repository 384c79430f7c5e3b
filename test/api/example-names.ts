// What an `@example` or a `ts fragment` block may use without declaring it. It is type-checked, never run.
import { type Embed, type Flock, flockType, type RunContext } from "flock-agents";
import type { StoreBackend } from "flock-agents/store";
import { z } from "zod";

export { readFile, writeFile } from "node:fs/promises";
export { test } from "node:test";
export { BatchSpanProcessor, TracerProvider } from "@opentelemetry/sdk-trace";
export { createUIMessageStreamResponse } from "ai";
export { z };

const prose = z.object({ text: z.string() });
export const Answer = flockType("Answer", z.string());
export const Article = flockType("Article", prose);
export const Code = flockType("Code", z.object({ source: z.string() }));
export const Critique = flockType("Critique", prose);
export const Decision = flockType("Decision", z.object({ approved: z.boolean() }));
export const Draft = flockType("Draft", prose);
export const Edit = flockType("Edit", prose);
export const Essay = flockType("Essay", prose);
export const Finding = flockType("Finding", prose);
export const LegalNote = flockType("LegalNote", prose);
export const Mail = flockType("Mail", prose);
export const Message = flockType("Message", z.string());
export const Order = flockType("Order", z.object({ orderId: z.string(), customerId: z.string() }));
export const Payment = flockType("Payment", z.object({ orderId: z.string() }));
export const Question = flockType("Question", z.string());
export const Refund = flockType("Refund", z.object({ cents: z.number() }));
export const Reply = flockType("Reply", z.string());
export const Review = flockType("Review", z.object({ verdict: z.string() }));
export const Route = flockType("Route", z.object({ team: z.string() }));
export const Salary = flockType("Salary", z.object({ amount: z.number() }));
export const Team = flockType("Team", z.object({ choice: z.string() }));
export const Text = flockType("Text", prose);
export const Ticket = flockType("Ticket", prose);
export const Topic = flockType("Topic", prose);
export const Translation = flockType("Translation", prose);

export type User = { id: string };

declare module "flock-agents" {
  interface Locals {
    tenantId: string;
  }
}

export declare const flock: Flock;
export declare const agent: ReturnType<Flock["agent"]>;
export declare const ctx: RunContext;
export declare const embed: Embed;
export declare const user: User;
export declare const payload: { amount: number };
export declare const order: { orderId: string };
export declare const orders: { orderId: string; customerId: string }[];
export declare const artifactId: string;
export declare const chatId: string;
export declare const requestId: string;
export declare const threadId: string;
export declare const source: string;
export declare const tenantId: string;
export declare const text: string;
export declare const token: string;

export declare const app: import("hono").Hono;
export declare const weather: import("ai").Tool;
export declare const google: typeof import("@ai-sdk/anthropic").anthropic;
export declare const mailbox: {
  watch(options: { signal: AbortSignal }): AsyncIterable<{ text: string }>;
};
export declare const myModel: {
  embed(texts: readonly string[], options: { signal?: AbortSignal }): Promise<number[][]>;
};
export declare const payments: { charge(order: object, key: string): Promise<string> };
export declare const warehouse: { count(sku: string): Promise<number> };
export declare function keyOfTenant(id: string | undefined): Promise<string | undefined>;
export declare function lookUp(tenantId: string | undefined, question: string): Promise<string>;
export declare function myBackend(): StoreBackend;
export declare function page(subject: string, detail: unknown): void;
export declare function send(event: unknown): void;
