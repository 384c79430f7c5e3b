import type { EngineRequest, ModelChunk } from "../engine.js";
import type { Sink } from "../wire/protocol.js";

type Discard = Extract<ModelChunk, { type: "discard" }>;

/** Streams the answer as it is written, be it text or the arguments of the answer tool. */
export class Chunks implements Sink {
  answerTool: string | undefined;
  #showing: "text" | "tool" | undefined;

  constructor(readonly request: EngineRequest) {}

  text(delta: string): void {
    if (this.#showing !== "tool") this.#show("text", delta);
  }

  toolArguments(tool: string, delta: string): void {
    if (tool !== this.answerTool) return;
    if (this.#showing === "text") this.restart();
    this.#show("tool", delta);
  }

  restart(): void {
    this.discard("interim");
  }

  /** Shows the answer of a reply that came in one piece. */
  whole(answer: string): void {
    if (!this.#showing) this.#show("text", answer);
  }

  discard(reason: Discard["reason"]): void {
    if (!this.#showing) return;
    this.#showing = undefined;
    this.request.stream({ type: "discard", reason, candidate: this.request.candidate });
  }

  #show(source: "text" | "tool", text: string): void {
    if (!text) return;
    this.#showing = source;
    this.request.stream({ type: "text", text, candidate: this.request.candidate });
  }
}
