import { getToolName, isToolUIPart, type ToolUIPart, type UIMessage } from "ai";

interface Props {
  part: UIMessage["parts"][number];
  onAnswer(answer: { id: string; approved: boolean }): unknown;
}

const STATES: Record<ToolUIPart["state"], string> = {
  "input-streaming": "Running",
  "input-available": "Running",
  "approval-requested": "Needs your approval",
  "approval-responded": "Answered",
  "output-available": "Done",
  "output-denied": "Denied",
  "output-error": "Not done",
};

export function Part({ part, onAnswer }: Props) {
  // Text is marked as discarded when the model had to start its answer again.
  if (part.type === "text") return !part.providerMetadata?.flock?.discarded && <p>{part.text}</p>;
  if (!isToolUIPart(part)) return null;

  const name = getToolName(part);
  const fields = Object.entries(Object(part.input)).map(
    ([key, value]) => `${key} ${JSON.stringify(value)}`,
  );
  return (
    <section className={`tool ${part.state}`} aria-label={`Tool ${name}`}>
      <div className="call">
        <strong>{name}</strong>
        <code>{fields.join(", ")}</code>
        <span className="state">{STATES[part.state]}</span>
      </div>
      {part.state === "output-available" && (
        <details>
          <summary>Result</summary>
          <pre>{JSON.stringify(part.output, null, 2)}</pre>
        </details>
      )}
      {part.state === "approval-requested" && (
        <div className="answers">
          <button
            type="button"
            className="primary"
            onClick={() => onAnswer({ id: part.approval.id, approved: true })}
          >
            Approve
          </button>
          <button type="button" onClick={() => onAnswer({ id: part.approval.id, approved: false })}>
            Deny
          </button>
        </div>
      )}
    </section>
  );
}
