import type { ContextProvider, ContextRequest } from "../agent/context.js";
import { checkCount, checkOptions, invalidArgument } from "../board/check.js";
import { type Duration, toPositiveMillis } from "../board/duration.js";
import { type ArtifactFilter, toQuery } from "../board/filter.js";
import { type SimilarOptions, similar } from "../routing/similar.js";
import { type RedactOptions, redactor } from "./redact/redactor.js";

/**
 * Makes context providers, which choose what an agent sees beside its inputs. Each yields only what
 * the agent may see, and keeps the newest when there is too much.
 *
 * @example
 * flock.agent("editor").consumes(Draft).publishes(Edit).withContext(Context.correlated());
 */
export const Context = {
  /** The whole board. */
  board: (): ContextProvider => newest({}),
  /** The run's own workflow. */
  correlated: (filter: Omit<ArtifactFilter, "correlationId"> = {}): ContextProvider =>
    newest(without("correlationId", filter, "correlated"), ({ correlationId }) => ({
      correlationId,
    })),
  /** What the inputs were made from, at most `depth` generations back. */
  lineage(options: { depth?: number } = {}): ContextProvider {
    checkOptions(options, ["depth"], "Context.lineage()");
    const depth = checkCount(options.depth ?? Infinity, "The depth of Context.lineage()");
    return { select: ({ board, limit }) => board.lineage({ depth, limit }) };
  },
  /** The newest `count` artifacts. */
  recent: (count: number, filter: Omit<ArtifactFilter, "limit"> = {}): ContextProvider =>
    newest({
      ...without("limit", filter, "recent"),
      limit: checkCount(count, "The count of Context.recent()"),
    }),
  /** What was published within `duration` before the run. */
  timeWindow(duration: Duration, filter: Omit<ArtifactFilter, "since"> = {}): ContextProvider {
    const millis = toPositiveMillis(duration, "The duration of Context.timeWindow()");
    return newest(without("since", filter, "timeWindow"), () => ({ since: Date.now() - millis }));
  },
  /** What matches a filter. Its `limit` keeps the newest. */
  filtered: (filter: ArtifactFilter): ContextProvider => newest(filter),
  /**
   * The artifacts that are closest in meaning to the inputs.
   *
   * The artifacts come oldest first, like any other context. With several inputs, an artifact
   * counts by the input that it is closest to. Artifacts without text are passed over. So is a
   * stored payload that no longer fits its type, with one warning in the log.
   *
   * Each text is embedded once for each provider and process, in batches of 100. The cache holds
   * vectors and digests, but no text. Two artifacts share a vector only if their text, their
   * visibility and their runs' API key are all the same. So a run's usage does not reveal what
   * another tenant holds, and a run never gets another run's embedding error.
   *
   * @example
   * Context.similar({ embed, count: 3, filter: { type: Article } });
   */
  similar: (options: SimilarOptions): ContextProvider => similar(options),
  /** Nothing: for an agent that is to go without the flock's provider. */
  empty: (): ContextProvider => ({ select: () => [] }),
  /**
   * Hides secrets in the agent's inputs, their metadata, `ctx.origin`, its context and
   * `ctx.getArtifacts`, and in what `flock.requests()` shows. It searches objects, arrays, Maps,
   * Sets and URLs, including their keys, but not base64 `data:` URLs.
   *
   * A field is secret if its name contains `password`, `passwd`, `passphrase` or the word `ssn`, or
   * ends in `pwd`, `passcode`, `secret`, `token`, `apiKey`, `accessKey`, `secretKey`, `privateKey`,
   * `signingKey`, `encryptionKey`, `authorization`, `cookie`, `credentials`, `cardNumber`,
   * `creditCard`, `cvv`, `cvc`, `securityCode` or `socialSecurityNumber`. All text, numbers and
   * binary data under it are replaced. Booleans, dates and `null` stay. Text is also hidden under
   * a name such as `apiKeyProd`, in `{ user, pass }` and `{ name: "password", value }`, and after
   * `"--password"` in a list.
   *
   * In text it finds:
   *
   * - A name such as `password`, `api_key` or `token` with its value, in env files, YAML, TOML,
   *   JSON (also inside a string), XML, Markdown, query strings, command lines and source code.
   * - The headers `Authorization` and `Cookie`, and `Bearer …`.
   * - Prose such as `my password is swordfish`, unless the value is a word that could describe a
   *   password, such as `wrong` or `expired`. Sentences are read in English only.
   * - The cells under such a name in a Markdown table or CSV.
   * - Passwords in `scheme://user:password@host`, `curl -u`, `mysql -p` and `IDENTIFIED BY`.
   * - API keys of OpenAI, Anthropic, xAI, Groq, Google, AWS, GitHub, GitLab, Slack, Stripe, Hugging
   *   Face, npm and others, by their prefixes.
   * - JWTs and PEM private keys.
   * - Card numbers: 13 to 19 digits that begin with 2 to 6 and pass the Luhn check, plain or
   *   grouped. About one in ten other numbers of that form passes too. After `card number`, any 13
   *   to 19 digits.
   * - US social security numbers: `123-45-6789` and `123 45 6789`. After `SSN` or
   *   `social security`, any nine digits.
   *
   * An unquoted value is hidden up to the next space, but a line such as
   * `password: several plain words` is hidden to its end. A name that only describes a secret, such
   * as `token_type`, does not count. After an ambiguous name, such as `key`, `pass` or `pin`, a
   * value is hidden only if it looks like a secret.
   *
   * The built-in patterns take time linear in the text. Yours run as written.
   *
   * @example
   * Context.redacted({ provider: Context.correlated(), patterns: [/EMP-\d{6}/] });
   */
  redacted: (options: RedactOptions = {}): ContextProvider => redactor(options),
} as const;

function newest(
  filter: ArtifactFilter,
  forRun?: (request: ContextRequest) => ArtifactFilter,
): ContextProvider {
  const { limit: count = Infinity } = toQuery(filter);
  return {
    async select(request) {
      // The inputs are no part of the context, so they must not use up its places.
      const inputs = new Set(request.inputs.map(({ id }) => id));
      const limit = Math.min(count + inputs.size, request.limit);
      const found = await request.board.latest({ ...filter, ...forRun?.(request), limit });
      const others = found.filter(({ id }) => !inputs.has(id));
      return others.slice(Math.max(others.length - count, 0));
    },
  };
}

function without(key: keyof ArtifactFilter, filter: ArtifactFilter, maker: string): ArtifactFilter {
  toQuery(filter);
  if (filter[key] === undefined) return filter;
  throw invalidArgument(
    `Context.${maker}() sets the filter's ${key} itself. Leave it out, or use Context.filtered().`,
  );
}
