import { isDeepStrictEqual } from "node:util";
import { FlockError } from "../../board/errors.js";
import type { OutputMode } from "../engine.js";
import { ModelRequestError } from "../errors.js";
import type { Api } from "../providers.js";
import { writeSchema } from "../schema/write.js";
import type { Settings } from "../settings.js";
import { chat } from "../wire/chat.js";
import { messages } from "../wire/messages.js";
import type { Protocol } from "../wire/protocol.js";
import { responses } from "../wire/responses.js";
import { type Choices, compilePlan, type Plan, type Target, type Task } from "./plan.js";
import { type Topic, topicOf } from "./refusal.js";

const PROTOCOLS: Record<Api, Protocol> = { responses, chat, messages };

/** Fields that a request can do without, when a model refuses them. */
const EXPENDABLE = ["temperature", "top_p", "stream_options", "cache_control"];
const isUsers = (field: string) => field === "temperature" || field === "top_p";
/** Fields that are sent only because of a setting. */
const FROM_SETTINGS = /^(max_\w+_tokens|max_tokens|reasoning(_effort)?|thinking)$/;

const ABOUT_API = /\/responses\b|responses (api|endpoint)/i;
const ABOUT_STREAM =
  /(support|verified|allow|available).{0,40}\bstream(ing)?\b|\bstream(ing)?\b.{0,40}(support|allow|available)/i;

/** What was given up to get to a route, and why. */
interface Concession {
  readonly message: string;
  readonly level: "debug" | "warn";
}

/** A route's choices, and the output modes that are left, best first. */
interface Way extends Omit<Choices, "mode"> {
  readonly modes: readonly OutputMode[];
}

/**
 * One way to ask a model: a protocol, an output mode, a form of tool schemas, and fields to leave
 * out. When a server refuses the request, `after` gives the next way to try. Each is compiled once.
 */
export class Route {
  readonly plan: Plan;
  readonly #way: Way;
  readonly #next = new Map<string, Route>();

  constructor(
    readonly task: Task,
    readonly target: Target,
    readonly api: Api,
    readonly concession?: Concession,
    way: Way = { modes: usableModes(task, target, api), toolForm: "strict", omitted: [] },
  ) {
    this.#way = way;
    const mode = way.modes[0] as OutputMode;
    this.plan = compilePlan(task, target, PROTOCOLS[api], { ...way, mode });
  }

  /** The route that avoids what `error` complains of, if there is one. */
  after(error: unknown, mayChangeApi: boolean): Route | undefined {
    if (!(error instanceof ModelRequestError) || error.reason !== "bad_request") return undefined;
    const { model, status } = error;
    const said = error.message.slice(model.length);

    // A bad request has no status when what came back was no reply at all.
    const lacksApi = [undefined, 404, 405, 501].includes(status) || ABOUT_API.test(said);
    if (mayChangeApi && this.api === "responses" && lacksApi) {
      const message = `The server of ${model} has no Responses API, so Chat Completions is used.`;
      return this.#remember(
        message,
        () => new Route(this.task, this.target, "chat", { message, level: "debug" }),
      );
    }
    const topic = topicOf(said, this.#usersFields());
    if (status === undefined || topic === "size") return undefined;

    const named = this.#withoutNamed(model, said, topic);
    if (named) return named;
    if (topic === "format") return this.#lowerMode(model) ?? this.#simplerTools(model);
    if (topic === "tools") {
      const hasAnswerTool = this.plan.mode === "tool";
      // In strict mode, the complaint may be that tools and a format do not go together.
      const mayBeMode = hasAnswerTool || (this.plan.mode === "strict" && this.plan.tools.size > 0);
      return this.#simplerTools(model) ?? (mayBeMode ? this.#lowerMode(model) : undefined);
    }
    // A refused request costs nothing, so words that explain nothing are answered by trying.
    if (topic === "other" || [404, 405, 413, 429].includes(status)) return undefined;
    return this.#simplerTools(model) ?? this.#lowerMode(model) ?? this.#withoutExtras(model);
  }

  /** Changes or leaves out a field that the refusal names. */
  #withoutNamed(model: string, said: string, topic: Topic): Route | undefined {
    const { provider, settings } = this.target;
    const { fixedFields, maxOutputTokens = 0, mode } = this.plan;
    const { modes, omitted } = this.#way;

    const takesOtherCap = this.api === "chat" && said.includes("max_completion_tokens");
    if (takesOtherCap && !provider.completionTokens) {
      const target = { provider: { ...provider, completionTokens: true } };
      return this.#step(`${model} takes its cap as max_completion_tokens.`, { target });
    }
    if (settings.maxOutputTokens === undefined && said.includes("max_tokens")) {
      const numbers = said.match(/\b\d{4,5}\b/g)?.map(Number) ?? [];
      const most = numbers.find((number) => number < maxOutputTokens);
      const message = `${model} writes at most ${most} tokens, so that is the cap.`;
      if (most) return this.#step(message, { settings: { maxOutputTokens: most } });
    }
    if (settings.stream && ABOUT_STREAM.test(said)) {
      const message = `${model} does not stream, so replies come in one piece.`;
      return this.#step(message, { settings: { stream: false } });
    }

    // A complaint about a schema may quote a field of it that is called "temperature".
    const isAboutSchema =
      topic === "format" ||
      (topic === "tools" && (mode === "tool" || /schema|properties/.test(said)));
    const sent = EXPENDABLE.filter((name) => fixedFields[name] !== undefined);
    const named = sent.find((name) => said.includes(name) && !isAboutSchema);
    // OpenRouter does not say what no host takes. If no mode was the cause, all get another try.
    const suspect = modes.length === 1 && /requested parameters/.test(said) && sent.find(isUsers);
    const field = named ?? suspect;
    if (field) {
      return this.#step(`${model} does not take ${field} as given, so it is left out.`, {
        level: isUsers(field) ? "warn" : "debug",
        omitted: [...omitted, field],
        modes: named ? modes : usableModes(this.task, this.target, this.api),
      });
    }
    const isCaching = this.api === "messages" && settings.promptCache !== false;
    if (isCaching && !isAboutSchema && /cach(e|ing)/i.test(said)) {
      return this.#step(`${model} refused prompt caching, so nothing is marked for it.`, {
        level: settings.promptCache ? "warn" : "debug",
        settings: { promptCache: false },
      });
    }
    return undefined;
  }

  #lowerMode(model: string): Route | undefined {
    const [mode, ...modes] = this.#way.modes;
    if (modes.length === 0) return undefined;
    const message = `${model} refused the output mode "${mode}", so "${modes[0]}" is used.`;
    return this.#step(message, { modes });
  }

  /** The next form of tool schemas that changes what is sent. */
  #simplerTools(model: string): Route | undefined {
    const forms = ["strict", "plain", "basic"] as const;
    for (const toolForm of forms.slice(forms.indexOf(this.#way.toolForm) + 1)) {
      const how = toolForm === "plain" ? "without strict" : "with basic keywords and names only";
      const next = this.#step(`${model} refused the tools, so they are sent ${how}.`, { toolForm });
      if (!isDeepStrictEqual(next.plan.fixedFields.tools, this.plan.fixedFields.tools)) return next;
    }
    return undefined;
  }

  /** The last resort: no streaming and no cache marks. */
  #withoutExtras(model: string): Route | undefined {
    const next = this.#step(`${model} refused the request, so it is neither streamed nor cached.`, {
      settings: { stream: false, promptCache: false },
    });
    return isDeepStrictEqual(next.plan.fixedFields, this.plan.fixedFields) ? undefined : next;
  }

  #usersFields(): string[] {
    const sent = Object.entries(this.plan.fixedFields).filter(([, value]) => value !== undefined);
    const fromSettings = sent.map(([name]) => name).filter((name) => FROM_SETTINGS.test(name));
    return [...fromSettings, ...Object.keys(this.target.settings.extraBody ?? {})];
  }

  #step(
    message: string,
    change: Partial<Way> & {
      level?: Concession["level"];
      target?: Partial<Target>;
      settings?: Partial<Settings>;
    },
  ): Route {
    return this.#remember(message, () => {
      const { level = "debug", target, settings, ...way } = change;
      const next = {
        ...this.target,
        ...target,
        settings: { ...this.target.settings, ...settings },
      };
      return new Route(this.task, next, this.api, { message, level }, { ...this.#way, ...way });
    });
  }

  #remember(message: string, make: () => Route): Route {
    const route = this.#next.get(message) ?? make();
    this.#next.set(message, route);
    return route;
  }
}

function usableModes(task: Task, target: Target, api: Api): readonly OutputMode[] {
  const { dialect } = PROTOCOLS[api];
  const obstacle = dialect.obstacle([writeSchema(task.answer.shape, dialect).tally]);
  const chosen = target.settings.outputMode;
  if (chosen === "strict" && obstacle) {
    throw new FlockError(
      "unsupported_schema",
      `The output of agent "${task.agent.name}" does not fit the strict mode of ${target.model}: ${obstacle}. Leave out outputMode, and another mode is used.`,
      { retryable: false },
    );
  }
  if (chosen) return [chosen];
  // Given a format and tools, some servers refuse, and others never call a tool.
  const formatBlocksTools = task.tools.length > 0 && api === "chat" && !target.native;
  return (target.provider.modes ?? (["strict", "tool", "json", "prompt"] as const)).filter(
    (mode) => {
      if (mode === "strict") return !obstacle && !formatBlocksTools;
      return mode !== "json" || task.tools.length === 0;
    },
  );
}
