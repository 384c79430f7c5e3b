import type { UIMessage } from "ai";
import { createRoot } from "react-dom/client";
import { Chat } from "./chat.js";

const [notice, response] = await Promise.all([
  fetch("/notice").then((reply) => reply.text()),
  fetch("/api/thread"),
]);
const thread: { user: { id: string }; messages: UIMessage[] } | undefined = response.ok
  ? await response.json()
  : undefined;

createRoot(document.getElementById("app") as HTMLElement).render(
  <>
    <header>
      <div>
        <h1>Shop assistant</h1>
        <p>{notice}</p>
      </div>
      {thread && (
        <form method="post" action="/sign-out">
          <span>Customer {thread.user.id}</span>
          <button type="submit">Sign out</button>
        </form>
      )}
    </header>
    {thread ? (
      <Chat earlier={thread.messages} />
    ) : (
      <form className="welcome" method="post">
        <h2>Who is shopping?</h2>
        <p>Each customer has their own orders and their own thread.</p>
        {["1", "2"].map((id) => (
          <button key={id} type="submit" className="primary" formAction={`/sign-in/${id}`}>
            Sign in as customer {id}
          </button>
        ))}
      </form>
    )}
  </>,
);
