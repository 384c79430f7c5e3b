import type { EngineRequest, ModelChunk, Tool } from "./engine.js";

type CallChunk = Extract<ModelChunk, { type: "tool_call" }>;

/**
 * Streams a call's `tool_call` chunk, once. The chunk says whether a person is asked, so for a tool
 * with `needsApproval` it waits for the returned function. Pass that function to `execute` as
 * `onApprovalDecided`, and call it before the result too: invalid arguments never reach `execute`.
 */
export function streamCall(
  request: EngineRequest,
  tool: Tool,
  call: Pick<CallChunk, "id" | "input">,
): (needsApproval?: boolean) => void {
  let isSent = false;
  function send(needsApproval = false): void {
    if (isSent) return;
    isSent = true;
    const chunk: CallChunk = {
      type: "tool_call",
      ...call,
      tool: tool.name,
      candidate: request.candidate,
      ...(needsApproval && { needsApproval }),
    };
    request.stream(chunk, "model");
  }
  if (!tool.needsApproval) send();
  return send;
}
