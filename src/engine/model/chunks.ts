import type { EngineRequest, ModelChunk } from "../engine.js";
import type { Sink } from "../wire/protocol.js";
import { Partials } from "./partials.js";
import type { Plan } from "./plan.js";
import { ThoughtSplitter } from "./thoughts.js";

type Discard = Extract<ModelChunk, { type: "discard" }>;

/** Streams the answer as it is written, be it text or the arguments of the answer tool. */
export class Chunks implements Sink {
  /** How the answer was asked for. It is set before each request. */
  plan!: Plan;
  readonly #partials: Partials;
  #thoughts = new ThoughtSplitter();
  #showing: "text" | "tool" | undefined;

  constructor(readonly request: EngineRequest) {
    this.#partials = new Partials(request);
  }

  reasoning(text: string): void {
    if (text) this.#send({ type: "reasoning", text, candidate: this.request.candidate });
  }

  text(delta: string): void {
    if (this.plan.mode === "text") {
      const { reasoning = "", text = "" } = this.#thoughts.add(delta);
      this.reasoning(reasoning);
      this.#show("text", text);
    } else if (this.#showing !== "tool") {
      this.#show("text", delta);
    }
  }

  toolArguments(tool: string, delta: string): void {
    if (tool !== this.plan.answerTool) return;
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
    this.#thoughts = new ThoughtSplitter();
    if (!this.#showing) return;
    this.#showing = undefined;
    this.#partials.reset();
    this.#send({ type: "discard", reason, candidate: this.request.candidate });
  }

  #show(source: "text" | "tool", text: string): void {
    if (!text) return;
    this.#showing = source;
    this.#send({ type: "text", text, candidate: this.request.candidate });
    this.#partials.add(this.plan, text);
  }

  #send(chunk: ModelChunk): void {
    this.request.stream(chunk, "model");
  }
}
