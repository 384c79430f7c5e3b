import type { UIMessageChunk } from "ai";
import { asJson } from "../engine/model/render.js";
import type { Artifact, ModelChunk, PartialEvent, RunEvent, StreamEvent } from "../index.js";

interface Settings {
  readonly agents: readonly string[] | undefined;
  readonly sendReasoning: boolean;
  describeError(error: Error, tool?: string): string;
}

/** A part that is still being written. */
interface OpenPart {
  readonly id: string;
  content: string;
}

type PartType = "text" | "reasoning";
type ChunkOf<Type> = Extract<ModelChunk, { type: Type }>;
type Call = Omit<ChunkOf<"tool_call">, "type">;

/** A page cannot be told to remove text, so it gets this mark on the part. */
const DISCARDED = { flock: { discarded: true } };

/** Writes a workflow's events as the chunks of one message in the AI SDK's UI protocol. */
export class MessageWriter {
  /** What is ready to be sent. The reader takes chunks out. */
  readonly chunks: UIMessageChunk[] = [{ type: "start" }];
  /** By run. */
  readonly #open = { text: new Map<string, OpenPart>(), reasoning: new Map<string, OpenPart>() };
  /** The id on the page of each call that it shows and that has no result yet, by `keyOf`. */
  readonly #openCalls = new Map<string, string>();
  /** The calls that will be shown with their `approval` chunk, by `keyOf`. */
  readonly #heldCalls = new Set<string>();
  /** The requests that the page has not been told of. */
  readonly #unsentRequests = new Set<string>();
  /** The requests that can be answered, which they can be only once their run is parked. */
  readonly #answerable = new Set<string>();
  /** Published strings, until the event that says whose outputs they are. */
  readonly #strings = new Map<string, Artifact>();
  #partCount = 0;
  /** `"resumed"` until a step starts: calls that were waiting for approval belong to the page's last step. */
  #step: "resumed" | "open" | "done" = "resumed";
  #hasStep = false;
  #failure: Error | undefined;
  #isCancelled = false;

  constructor(private readonly settings: Settings) {}

  take({ type, data }: StreamEvent): void {
    switch (type) {
      case "run:chunk":
        if (data.source === "model") this.#takeChunk(data, data.chunk);
        break;
      case "run:partial":
        this.#takePartial(data);
        break;
      case "artifact:published":
        if (typeof data.payload === "string") this.#strings.set(data.id, data);
        break;
      case "run:completed":
        this.#complete(data, data.outputIds);
        break;
      case "run:waiting":
        for (const id of data.requestIds ?? []) this.#answerable.add(id);
        this.#sendRequests();
        this.#endParts(data.runId);
        break;
      case "run:retrying":
        this.#endParts(data.runId, DISCARDED);
        break;
      case "run:failed":
        this.#failure ??= data.error;
        this.#endParts(data.runId, DISCARDED);
        break;
      case "run:cancelled":
        this.#isCancelled = true;
    }
  }

  /** `thrown` is how the events ended, if not by themselves. */
  end(thrown?: Error | "cancelled"): void {
    const { text, reasoning } = this.#open;
    for (const runId of [...text.keys(), ...reasoning.keys()]) this.#endParts(runId);
    const failure = this.#failure ?? (thrown === "cancelled" ? undefined : thrown);
    const isCancelled = this.#isCancelled || thrown === "cancelled";
    for (const toolCallId of failure || isCancelled ? this.#openCalls.values() : [])
      this.#send({ type: "tool-output-error", toolCallId, errorText: "The call did not finish." });
    if (this.#hasStep) this.#send({ type: "finish-step" });
    if (failure) this.#send({ type: "error", errorText: this.settings.describeError(failure) });
    else if (isCancelled) this.#send({ type: "abort" });
    else this.#send({ type: "finish", finishReason: this.#openCalls.size ? "tool-calls" : "stop" });
  }

  #takeChunk(run: RunEvent, chunk: ModelChunk): void {
    // A hidden agent's request must be shown too, or its run would wait for good.
    if (chunk.type === "approval") this.#takeApproval(run, chunk);
    else if (chunk.type === "tool_result") this.#takeResult(run, chunk);
    // Of the candidates of `bestOf` the first is streamed, until the winner takes its place.
    else if (chunk.candidate > 0 || !this.#isShown(run)) return;
    else if (chunk.type === "tool_call") this.#takeCall(run, chunk);
    else if (chunk.type === "discard")
      this.#endParts(run.runId, chunk.reason === "interim" ? undefined : DISCARDED);
    else if (chunk.type === "text" || this.settings.sendReasoning)
      this.#write(run.runId, chunk.type, chunk.text);
  }

  /** A person must see the parsed input that they approve, which only the `approval` chunk has. */
  #takeCall(run: RunEvent, chunk: ChunkOf<"tool_call">): void {
    const key = keyOf(run, chunk);
    if (chunk.needsApproval) this.#heldCalls.add(key);
    else if (!this.#openCalls.has(key)) this.#showCall(run, chunk, key);
  }

  /** The part goes by its request's id, so that a page can make the same part from `flock.requests`. */
  #takeApproval(run: RunEvent, chunk: ChunkOf<"approval">): void {
    const key = keyOf(run, chunk);
    const toolCallId = chunk.requestId;
    this.#heldCalls.delete(key);
    // Showing an approved call takes its part out of waiting, and brings an input that the person changed.
    if (chunk.status === "approved" || this.#openCalls.get(key) !== toolCallId)
      this.#showCall(run, chunk, toolCallId);
    if (chunk.status === "refused") {
      this.#send({ type: "tool-output-denied", toolCallId });
      this.#closeCall(key);
    } else if (chunk.status === "requested") {
      this.#unsentRequests.add(toolCallId);
      this.#sendRequests();
    }
  }

  #takeResult(run: RunEvent, chunk: ChunkOf<"tool_result">): void {
    const { tool, failed, output = null } = chunk;
    const key = keyOf(run, chunk);
    // A held call can fail before anybody is asked, as when its input cannot be stored.
    if (this.#heldCalls.delete(key)) this.#showCall(run, chunk, key);
    const toolCallId = this.#openCalls.get(key);
    if (toolCallId === undefined) return;
    if (failed) {
      const errorText = this.settings.describeError(new Error(String(output)), tool);
      this.#send({ type: "tool-output-error", toolCallId, errorText });
    } else {
      this.#send({ type: "tool-output-available", toolCallId, output });
    }
    this.#closeCall(key);
  }

  /** A follower that joined in the middle of a reply has only its end. The snapshot has its start too. */
  #takePartial({ runId, output, candidate }: PartialEvent): void {
    const shown = this.#open.text.get(runId)?.content;
    if (shown === undefined || candidate > 0 || typeof output !== "string") return;
    if (output === shown || !output.endsWith(shown)) return;
    this.#endParts(runId, DISCARDED);
    this.#write(runId, "text", output);
  }

  /** What was published has the last word: a handler or a cache streams nothing, and a hook may change the text. */
  #complete(run: RunEvent, outputIds: readonly string[]): void {
    const streamed = this.#open.text.get(run.runId);
    const mayShow = ({ visibility }: Artifact) =>
      streamed || this.settings.agents || visibility.kind === "public";
    const texts = outputIds
      .flatMap((id) => this.#strings.get(id) ?? [])
      .filter((output) => this.#isShown(run) && mayShow(output))
      .map(({ payload }) => payload as string);
    for (const id of outputIds) this.#strings.delete(id);
    if (texts.length > 0 && texts.join("\n\n").trim() !== streamed?.content.trim()) {
      this.#endParts(run.runId, DISCARDED);
      this.#write(run.runId, "text", texts.join("\n\n"));
    }
    this.#endParts(run.runId);
  }

  #isShown({ agent, runId }: RunEvent): boolean {
    // A called agent's id is its caller's, a colon, and its place in that run.
    return this.settings.agents?.includes(agent) ?? !runId.includes(":");
  }

  #showCall(run: RunEvent, call: Call, toolCallId: string): void {
    const { tool: toolName, input = {} } = call;
    this.#endParts(run.runId);
    if (this.#step === "done") this.#startStep();
    this.#openCalls.set(keyOf(run, call), toolCallId);
    this.#send({ type: "tool-input-available", toolCallId, toolName, input: asJson(input) });
  }

  #closeCall(key: string): void {
    this.#openCalls.delete(key);
    if (this.#openCalls.size + this.#heldCalls.size === 0) this.#step = "done";
  }

  #sendRequests(): void {
    for (const approvalId of this.#unsentRequests) {
      if (!this.#answerable.has(approvalId)) continue;
      this.#unsentRequests.delete(approvalId);
      this.#send({ type: "tool-approval-request", approvalId, toolCallId: approvalId });
    }
  }

  #write(runId: string, type: PartType, delta: string): void {
    let part = this.#open[type].get(runId);
    if (!part) {
      if (type === "text") this.#endPart(runId, "reasoning");
      if (this.#step !== "open") this.#startStep();
      part = { id: `${type}-${++this.#partCount}`, content: "" };
      this.#open[type].set(runId, part);
      this.#send({ type: `${type}-start`, id: part.id });
    }
    part.content += delta;
    this.#send({ type: `${type}-delta`, id: part.id, delta });
  }

  #endParts(runId: string, textMark?: typeof DISCARDED): void {
    this.#endPart(runId, "reasoning");
    this.#endPart(runId, "text", textMark);
  }

  #endPart(runId: string, type: PartType, providerMetadata?: typeof DISCARDED): void {
    const part = this.#open[type].get(runId);
    if (!part) return;
    this.#open[type].delete(runId);
    this.#send({ type: `${type}-end`, id: part.id, ...(providerMetadata && { providerMetadata }) });
  }

  #startStep(): void {
    this.#step = "open";
    // At the end of a step the page forgets its open parts, which another run may still be writing.
    if (this.#open.text.size + this.#open.reasoning.size + this.#openCalls.size > 0) return;
    if (this.#hasStep) this.#send({ type: "finish-step" });
    this.#send({ type: "start-step" });
    this.#hasStep = true;
  }

  #send(chunk: UIMessageChunk): void {
    this.chunks.push(chunk);
  }
}

/** A model's ids are unique only within one evaluation. */
function keyOf({ runId }: RunEvent, call: Call): string {
  return `${runId}/${call.candidate}/${call.id}`;
}
