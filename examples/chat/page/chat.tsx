import { useChat } from "@ai-sdk/react";
import {
  DefaultChatTransport,
  isToolUIPart,
  lastAssistantMessageIsCompleteWithApprovalResponses,
  type UIMessage,
} from "ai";
import { useState } from "react";
import { Part } from "./part.js";

const SUGGESTIONS = ["Where are my orders?", "Refund the first one", "Tell me a long story"];

// The server keeps the thread, so only what is new is sent: a message, or the answers to approvals.
const transport = new DefaultChatTransport({
  prepareSendMessagesRequest({ messages }) {
    const { role, parts } = messages.at(-1) as UIMessage;
    if (role === "user")
      return { api: "/api/chat", body: { text: parts.find((part) => part.type === "text")?.text } };
    const answers = parts
      .filter(isToolUIPart)
      .flatMap((part) => (part.state === "approval-responded" ? part.approval : []));
    return { api: "/api/approvals", body: { answers } };
  },
});

export function Chat({ earlier }: { earlier: UIMessage[] }) {
  const { messages, status, error, sendMessage, addToolApprovalResponse, stop } = useChat({
    messages: earlier,
    transport,
    sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses,
  });
  const [draft, setDraft] = useState("");
  const isBusy = status === "submitted" || status === "streaming";
  const isAsked = messages
    .at(-1)
    ?.parts.some((part) => isToolUIPart(part) && part.state === "approval-requested");
  const maySend = !isBusy && !isAsked;

  return (
    <>
      <main>
        <div role="log" aria-busy={isBusy}>
          {messages.length === 0 && (
            <div className="welcome">
              <h2>How can I help?</h2>
              <p>I can look up your orders, and refund one if you approve.</p>
            </div>
          )}
          {messages.map(({ id, role, parts }) => (
            <article key={id} className={role}>
              {parts.map((part, index) => (
                // biome-ignore lint/suspicious/noArrayIndexKey: parts are only ever appended
                <Part key={index} part={part} onAnswer={addToolApprovalResponse} />
              ))}
            </article>
          ))}
          {error && <p role="alert">{error.message}</p>}
        </div>
      </main>
      <footer>
        <div className="suggestions">
          {SUGGESTIONS.map((text) => (
            <button
              key={text}
              type="button"
              disabled={!maySend}
              onClick={() => sendMessage({ text })}
            >
              {text}
            </button>
          ))}
        </div>
        <form
          onSubmit={(event) => {
            event.preventDefault();
            if (!maySend || !draft.trim()) return;
            sendMessage({ text: draft });
            setDraft("");
          }}
        >
          <input
            aria-label="Message"
            placeholder={isAsked ? "Approve or deny first" : "Write a message"}
            maxLength={4000}
            value={draft}
            onChange={(event) => setDraft(event.target.value)}
          />
          {isBusy ? (
            <button
              key="stop"
              type="button"
              onClick={() => fetch("/api/stop", { method: "POST" }).finally(stop)}
            >
              Stop
            </button>
          ) : (
            <button
              key="send"
              type="submit"
              className="primary"
              disabled={!maySend || !draft.trim()}
            >
              Send
            </button>
          )}
        </form>
      </footer>
    </>
  );
}
