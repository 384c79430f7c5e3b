import { isDeepStrictEqual } from "node:util";
import { FlockError } from "../../board/errors.js";
import type { OutputMode } from "../engine.js";
import { ModelRequestError } from "../errors.js";
import type { Api } from "../providers.js";
import { textShape } from "../schema/root.js";
import { writeSchema } from "../schema/write.js";
import type { Settings } from "../settings.js";
import { chat } from "../wire/chat.js";
import { messages } from "../wire/messages.js";
import type { Protocol } from "../wire/protocol.js";
import { responses } from "../wire/responses.js";
import { type Choices, compilePlan, type Plan, type Target, type Task } from "./plan.js";
import { statedCap, type Topic, topicOf } from "./refusal.js";

const BUILT_IN: Partial<Record<Api, Protocol>> = { responses, chat, messages };
const protocolOf = (target: Target, api: Api) => (target.protocol ?? BUILT_IN[api]) as Protocol;

/** Fields that a request can do without, when a model refuses them. */
const EXPENDABLE = ["temperature", "top_p", "stream_options", "cache_control"];
const isUsers = (field: string) => field === "temperature" || field === "top_p";
/** Fields that are sent only because of a setting. */
const FROM_SETTINGS = /^(max_\w+_tokens|max_tokens|reasoning(_effort)?|thinking)$/;

const ABOUT_API = /\/responses\b|responses (api|endpoint)/i;
const ABOUT_STREAM =
  /(support|verified|allow|available).{0,40}\bstream(ing)?\b|\bstream(ing)?\b.{0,40}(support|allow|available)/i;

/** What was given up to get to a route, and why. */
export interface Concession {
  /** A sentence that follows the model's id. */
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
    /** All that was given up on the way here. */
    readonly concessions: readonly Concession[] = [],
    way: Way = { modes: usableModes(task, target, api), toolForm: "strict", omitted: [] },
  ) {
    this.#way = way;
    const mode = way.modes[0] as OutputMode;
    this.plan = compilePlan(task, target, protocolOf(target, api), { ...way, mode });
  }

  /** The route that avoids what `error` complains of, if there is one. */
  after(error: unknown, mayChangeApi: boolean): Route | "unexplained" | undefined {
    if (!(error instanceof ModelRequestError) || error.reason !== "bad_request") return undefined;
    const { status } = error;
    const said = error.message.slice(error.model.length);

    // A bad request has no status when what came back was no reply at all.
    const lacksApi = [undefined, 404, 405, 501].includes(status) || ABOUT_API.test(said);
    if (mayChangeApi && this.api === "responses" && lacksApi) {
      const message = "has no Responses API at its server, so Chat Completions is used.";
      const concessions = [...this.concessions, { message, level: "debug" } as const];
      return this.#remember(message, () => new Route(this.task, this.target, "chat", concessions));
    }
    const topic = topicOf(said, this.#usersFields());
    if (status === undefined || topic === "size") return undefined;

    const named = this.#withoutNamed(said, topic);
    if (named) return named;
    if (topic === "format") return this.#lowerMode() ?? this.#simplerTools();
    if (topic === "tools") {
      const hasAnswerTool = this.plan.mode === "tool";
      // In strict mode, the complaint may be that tools and a format do not go together.
      const mayBeMode = hasAnswerTool || (this.plan.mode === "strict" && this.plan.tools.size > 0);
      return this.#simplerTools() ?? (mayBeMode ? this.#lowerMode() : undefined);
    }
    return topic === "other" || [404, 405, 413, 429].includes(status) ? undefined : "unexplained";
  }

  /**
   * What to try after a refusal that explains nothing. Each route gives up one thing, so that no
   * more is lost than needed. The last gives up all at once.
   */
  guesses(): Route[] {
    const withoutExtras = (route: Route) => route.#withoutExtras();
    const simplerTools = (route: Route) => route.#simplerTools();
    const lowerMode = (route: Route) => route.#lowerMode();
    const steps = [simplerTools, lowerMode, withoutExtras];
    const barest = steps.reduce<Route>((route, step) => follow(route, step).at(-1) ?? route, this);
    const routes = new Set([...steps.flatMap((step) => follow(this, step)), barest]);
    routes.delete(this);
    return [...routes];
  }

  /** Changes or leaves out a field that the refusal names. */
  #withoutNamed(said: string, topic: Topic): Route | undefined {
    const { provider, settings } = this.target;
    const { fixedFields, maxOutputTokens = 0, mode } = this.plan;
    const { modes, omitted } = this.#way;

    const takesOtherCap = this.api === "chat" && said.includes("max_completion_tokens");
    if (takesOtherCap && !provider.completionTokens) {
      const target = { provider: { ...provider, completionTokens: true } };
      return this.#step("takes its cap as max_completion_tokens.", { target });
    }
    const most = settings.maxOutputTokens === undefined && statedCap(said, maxOutputTokens);
    if (most) {
      const message = `writes at most ${most} tokens, so that is the cap.`;
      return this.#step(message, { settings: { maxOutputTokens: most } });
    }
    if (settings.stream && ABOUT_STREAM.test(said)) {
      const message = "does not stream, so replies come in one piece.";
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
      return this.#step(`does not take ${field} as given, so it is left out.`, {
        level: isUsers(field) ? "warn" : "debug",
        omitted: [...omitted, field],
        modes: named ? modes : usableModes(this.task, this.target, this.api),
      });
    }
    const isCaching = this.api === "messages" && settings.promptCache !== false;
    if (isCaching && !isAboutSchema && /cach(e|ing)/i.test(said)) {
      return this.#step("refused prompt caching, so nothing is marked for it.", {
        level: settings.promptCache ? "warn" : "debug",
        settings: { promptCache: false },
      });
    }
    return undefined;
  }

  #lowerMode(): Route | undefined {
    const [mode, ...modes] = this.#way.modes;
    if (modes.length === 0) return undefined;
    const message = `refused the output mode "${mode}", so "${modes[0]}" is used.`;
    return this.#step(message, { modes });
  }

  /** The next form of tool schemas that changes what is sent. */
  #simplerTools(): Route | undefined {
    const forms = ["strict", "plain", "basic"] as const;
    for (const toolForm of forms.slice(forms.indexOf(this.#way.toolForm) + 1)) {
      const how = toolForm === "plain" ? "without strict" : "with basic keywords and names only";
      const next = this.#step(`refused the tools, so they are sent ${how}.`, { toolForm });
      if (!isDeepStrictEqual(next.plan.fixedFields.tools, this.plan.fixedFields.tools)) return next;
    }
    return undefined;
  }

  /** No streaming and no cache marks. */
  #withoutExtras(): Route | undefined {
    const next = this.#step("refused the request, so it is neither streamed nor cached.", {
      settings: { stream: false, promptCache: false },
    });
    return isDeepStrictEqual(next.plan.fixedFields, this.plan.fixedFields) ? undefined : next;
  }

  #usersFields(): string[] {
    const sent = Object.entries(this.plan.fixedFields).filter(([, value]) => value !== undefined);
    const fromSettings = sent.map(([name]) => name).filter((name) => FROM_SETTINGS.test(name));
    const { reasoningEffort, extraBody = {} } = this.target.settings;
    return [...fromSettings, ...(reasoningEffort ? ["effort"] : []), ...Object.keys(extraBody)];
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
      const concessions = [...this.concessions, { message, level }];
      return new Route(this.task, next, this.api, concessions, { ...this.#way, ...way });
    });
  }

  #remember(message: string, make: () => Route): Route {
    const route = this.#next.get(message) ?? make();
    this.#next.set(message, route);
    return route;
  }
}

/** The routes that taking `step` again and again leads to. */
function follow(route: Route, step: (route: Route) => Route | undefined): Route[] {
  const next = step(route);
  return next ? [next, ...follow(next, step)] : [];
}

function usableModes(task: Task, target: Target, api: Api): readonly OutputMode[] {
  const { dialect } = protocolOf(target, api);
  const obstacle = dialect.obstacle([writeSchema(task.answer.shape, dialect).tally]);
  const chosen = target.settings.outputMode;
  if (chosen === "strict" && obstacle) {
    throw new FlockError(
      "unsupported_schema",
      `The output of agent "${task.agent.name}" does not fit the strict mode of ${target.model}: ${obstacle}. Leave out outputMode, and another mode is used.`,
      { retryable: false },
    );
  }
  const isText = textShape(task.agent, task.answer) !== undefined;
  if (chosen === "text" && !isText) {
    throw new FlockError(
      "unsupported_schema",
      `outputMode "text" is for an agent that publishes one z.string(), which agent "${task.agent.name}" does not. Leave out outputMode, or give it only to agents that do, with .model(id, { outputMode: "text" }).`,
      { retryable: false },
    );
  }
  if (chosen) return [chosen];
  if (isText && task.agent.isConversation) return ["text"];
  // Given a format and tools, some servers refuse, and others never call a tool.
  const formatBlocksTools =
    task.tools.length > 0 && (api === "chat" || api === "ai-sdk") && !target.native;
  return (target.provider.modes ?? (["strict", "tool", "json", "prompt"] as const)).filter(
    (mode) => {
      if (mode === "strict") return !obstacle && !formatBlocksTools;
      return mode !== "json" || task.tools.length === 0;
    },
  );
}
