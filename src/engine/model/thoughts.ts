// Some servers leave a model's reasoning at the start of its text, in a block such as `<think>`.

const OPENING_TAGS = ["<think>", "<thinking>", "<reasoning>"];

export function withoutThoughts(text: string): string {
  return text.replace(/^\s*<(think|thinking|reasoning)>[\s\S]*?<\/\1>\s*/, "");
}

/** What one delta adds to the reasoning and to the answer. */
interface Split {
  readonly reasoning?: string;
  readonly text?: string;
}

/** Takes the block out of one reply as it streams, so that the text is what `withoutThoughts` will leave. */
export class ThoughtSplitter {
  #place: "start" | "thought" | "after thought" | "answer" = "start";
  /** The white space at the start, which belongs to the answer if no block follows. */
  #space = "";
  /** Text that may turn out to be the start of a tag. */
  #held = "";
  #closingTag = "";

  add(delta: string): Split {
    const text = this.#held + delta;
    this.#held = "";
    if (this.#place === "start") return this.#atStart(text);
    if (this.#place === "thought") return this.#inThought(text);
    return { text: this.#place === "answer" ? text : this.#afterThought(text) };
  }

  #atStart(text: string): Split {
    const start = text.trimStart();
    const tag = OPENING_TAGS.find((each) => start.startsWith(each));
    if (tag) {
      this.#place = "thought";
      this.#closingTag = tag.replace("<", "</");
      return this.#inThought(start.slice(tag.length));
    }
    if (OPENING_TAGS.some((each) => each.startsWith(start))) {
      this.#space += text.slice(0, text.length - start.length);
      this.#held = start;
      return {};
    }
    this.#place = "answer";
    return { text: this.#space + text };
  }

  #inThought(text: string): Split {
    const end = text.indexOf(this.#closingTag);
    if (end >= 0) {
      const rest = text.slice(end + this.#closingTag.length);
      return { reasoning: text.slice(0, end), text: this.#afterThought(rest) };
    }
    const tail = text.slice(Math.max(text.lastIndexOf("<"), 0));
    if (this.#closingTag.startsWith(tail)) this.#held = tail;
    return { reasoning: text.slice(0, text.length - this.#held.length) };
  }

  #afterThought(text: string): string {
    const answer = text.trimStart();
    this.#place = answer ? "answer" : "after thought";
    return answer;
  }
}
