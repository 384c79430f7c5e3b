/** What a terminal obeys or breaks a line at, and the marks that reverse the order of text. */
const CONTROL = /(?!\t)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT: Record<string, string> = { "\n": "\\n", "\r": "\\r" };

/** The text with its line breaks and control characters written as escapes, such as `\n` and `\u001b`. */
export function oneLine(text: string): string {
  return text.replace(
    CONTROL,
    (control) => SHORT[control] ?? `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
