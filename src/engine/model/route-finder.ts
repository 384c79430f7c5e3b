import type { Concession, Route } from "./route.js";

/** A route that the server took, and what the request brought. */
interface Found<T> {
  readonly route: Route;
  readonly result: T;
  /** What the agent has given up from now on. */
  readonly concessions: readonly Concession[];
}

/**
 * Finds the route that a server takes for one agent, and keeps it for later runs.
 *
 * A refusal that names its cause is followed at once. One that explains nothing is answered by
 * guessing. But it may as well be about one run's input, or a passing fault, so a route that has
 * just worked is not doubted, and a guess is kept only when it has helped twice in a row.
 */
export class RouteFinder {
  #route: Route;
  #hasJustWorked = false;
  /** The guess that helped last time. */
  #lastGuess: Route | undefined;

  constructor(first: Route) {
    this.#route = first;
  }

  get task() {
    return this.#route.task;
  }

  /** Calls `send` with one route after another. If none is taken, it throws the last refusal. */
  async find<T>(send: (route: Route) => Promise<T>, mayChangeApi: boolean): Promise<Found<T>> {
    const start = this.#route;
    const mayGuess = !this.#hasJustWorked;
    const lastGuess = this.#lastGuess;
    let guesses: Route[] | undefined;
    let hasGuessed = false;
    for (let route = start; ; ) {
      try {
        const result = await send(route);
        const isKept = !hasGuessed || route === lastGuess;
        return { route, result, concessions: this.#record(start, route, isKept) };
      } catch (error) {
        let next = route.after(error, mayChangeApi);
        if (next === "unexplained") {
          this.#hasJustWorked = false;
          guesses ??= mayGuess ? withFirst(route.guesses(), lastGuess) : [];
          hasGuessed = true;
          next = guesses.shift();
        } else {
          guesses = undefined;
        }
        if (!next) throw error;
        route = next;
      }
    }
  }

  #record(start: Route, route: Route, isKept: boolean): readonly Concession[] {
    this.#lastGuess = isKept ? undefined : route;
    if (!isKept) return [];
    this.#hasJustWorked = true;
    if (route === start || route === this.#route) return [];
    this.#route = route;
    return route.concessions.slice(start.concessions.length);
  }
}

function withFirst(routes: Route[], first: Route | undefined): Route[] {
  return routes.sort((a, b) => Number(b === first) - Number(a === first));
}
