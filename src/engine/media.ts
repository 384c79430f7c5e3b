import { z } from "zod";

/** An image or a PDF in a payload. A model is shown the thing itself. */
export interface Media {
  readonly media: "image" | "pdf";
  /** A `data:` URL, or a web address that the provider fetches. */
  readonly url: string;
}

/** What a media field accepts: a file's bytes, a web address, a `data:` URL, or another field's value. */
export type MediaSource = Uint8Array | URL | string | Media;

/**
 * Schemas for payload fields that reach a model as images and documents, not as text.
 *
 * The providers below take these, if the model can see. Any other server gets OpenAI's form.
 *
 * | Provider | Images | PDFs |
 * |---|---|---|
 * | `openai`, `azure` | Yes | Yes; only as bytes on Chat Completions |
 * | `anthropic`, `mistral`, `openrouter` | Yes | Yes |
 * | `gemini` | Yes | Yes; known to work as bytes only |
 * | `groq`, `xai` | Yes | No |
 * | `ollama` | As bytes | No |
 * | `deepseek` | No | No |
 *
 * @example
 * const Receipt = flockType("Receipt", z.object({ photo: media.image() }));
 * await flock.publish(Receipt, { photo: await readFile("receipt.png") });
 */
export const media = {
  /** A PNG, JPEG, GIF or WebP image. */
  image: () => field("image", "a PNG, JPEG, GIF or WebP image"),
  /** A PDF document. */
  pdf: () => field("pdf", "a PDF"),
};

const SIGNATURES = {
  "image/png": /^\x89PNG/,
  "image/jpeg": /^\xff\xd8\xff/,
  "image/gif": /^GIF8[79]a/,
  "image/webp": /^RIFF.{4}WEBP/s,
  // Readers accept a PDF whose header comes late, as after a byte order mark.
  "application/pdf": /%PDF-/,
};

const URLS = {
  image: /^(https?:\/\/\S|data:image\/(png|jpeg|gif|webp);base64,\S)/,
  pdf: /^(https?:\/\/\S|data:application\/pdf;base64,\S)/,
};

export function isMedia(value: unknown): value is Media {
  const { media, url } = (value ?? {}) as Partial<Media>;
  return (
    (media === "image" || media === "pdf") &&
    typeof url === "string" &&
    URLS[media].test(url) &&
    Object.keys(value as object).length === 2
  );
}

function field(kind: Media["media"], expected: string): z.ZodType<Media, MediaSource> {
  return z
    .custom<MediaSource>()
    .transform((source, context) => {
      const value = { media: kind, url: toURL(source) };
      if (URLS[kind].test(value.url)) return value;
      context.issues.push({
        code: "custom",
        input: undefined,
        message: `expected ${expected}: its bytes, an http(s) URL or a base64 data URL`,
      });
      return z.NEVER;
    })
    .pipe(z.object({ media: z.literal(kind), url: z.string() }));
}

function toURL(source: unknown): string {
  if (typeof source === "string" || source instanceof URL) return String(source);
  if (!(source instanceof Uint8Array)) return isMedia(source) ? source.url : "";
  const bytes = Buffer.from(source.buffer, source.byteOffset, source.byteLength);
  const head = bytes.toString("latin1", 0, 1024);
  const [type] = Object.entries(SIGNATURES).find(([, signature]) => signature.test(head)) ?? [];
  return type ? `data:${type};base64,${bytes.toString("base64")}` : "";
}
