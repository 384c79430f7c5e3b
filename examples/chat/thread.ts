import type { UIMessage } from "ai";
import type { ConversationTurn, Flock, OpenRequest } from "flock-agents";

type Part = UIMessage["parts"][number];

/** A thread as `useChat` takes it on a page load: the finished turns, and then those that wait for approval. */
export async function readThread(flock: Flock, correlationId: string): Promise<UIMessage[]> {
  const turns = await flock.history(correlationId, { limit: 100 });
  const requests = await flock.requests({ correlationId });
  const parked = [...new Map(requests.map((request) => [request.runId, request])).values()];
  return [
    ...turns.flatMap((turn) => exchange(turn, replyParts(turn))),
    ...parked.flatMap((run) =>
      exchange(run, requests.filter(({ runId }) => runId === run.runId).map(requestPart)),
    ),
  ];
}

function exchange({ runId, inputs }: ConversationTurn | OpenRequest, parts: Part[]): UIMessage[] {
  return [
    { id: `${runId}/user`, role: "user", parts: inputs.map(({ payload }) => textPart(payload)) },
    { id: runId, role: "assistant", parts },
  ];
}

function replyParts({ rounds, outputs }: ConversationTurn): Part[] {
  const steps = rounds.flatMap(({ text, calls }): Part[] => [
    ...(text ? [textPart(text)] : []),
    ...calls.map(({ id, tool, input, output, failed }): Part => {
      const call = { type: `tool-${tool}`, toolCallId: id, input } as const;
      // The message of a failure was meant for the model, and may say more than a customer should read.
      return failed
        ? { ...call, state: "output-error", errorText: "The call did not go through." }
        : { ...call, state: "output-available", output };
    }),
  ]);
  return [...steps, ...outputs.map(({ payload }) => textPart(payload))];
}

/** `toUIMessageStream` names such a part by its request's id too, so the reply to an approval updates it. */
function requestPart({ id, tool }: OpenRequest): Part {
  const call = { type: `tool-${tool?.name}`, toolCallId: id, input: tool?.input } as const;
  return { ...call, state: "approval-requested", approval: { id } };
}

function textPart(text: unknown): Part {
  return { type: "text", text: String(text) };
}
