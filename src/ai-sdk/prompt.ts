import { ModelRequestError } from "../engine/errors.js";
import type { Message, MessagePart, SdkModel } from "./language-model.js";

/** A recorded conversation as the prompt that this version of the provider interface takes. */
export async function toPrompt(
  model: SdkModel,
  id: string,
  system: string,
  messages: readonly Message[],
): Promise<object[]> {
  const supportedUrls = (await model.supportedUrls) ?? {};
  const isTagged = model.specificationVersion === "v4";
  /** The AI SDK wants a result to repeat the name of its tool. */
  const toolNames = new Map<string, string>();

  function fileData(mediaType: string, url: string): unknown {
    if (url.startsWith("data:")) {
      const data = url.slice(url.indexOf(",") + 1);
      return isTagged ? { type: "data", data } : data;
    }
    const isFetched = Object.entries(supportedUrls).some(
      ([types, patterns]) =>
        mediaType.startsWith(types.replace(/^\*\/\*$|\*$/, "")) &&
        patterns.some((pattern) => pattern.test(url.toLowerCase())),
    );
    if (isFetched) return isTagged ? { type: "url", url: new URL(url) } : new URL(url);
    // The AI SDK would download the file, but an address in a payload may lead into the host's network.
    const message = `${id} does not fetch this web address. Pass the file's bytes.`;
    throw new ModelRequestError(message, { model: id, reason: "bad_request" });
  }

  function convert(part: MessagePart): object {
    switch (part.type) {
      case "file":
        return {
          type: "file",
          mediaType: part.mediaType,
          data: fileData(part.mediaType, part.url),
        };
      case "tool-call":
        toolNames.set(part.toolCallId, part.toolName);
        return part;
      case "tool-result":
        return { toolName: toolNames.get(part.toolCallId), ...part };
      default:
        return part;
    }
  }

  return [
    { role: "system", content: system },
    ...messages.map(({ role, content }) => ({ role, content: content.map(convert) })),
  ];
}
