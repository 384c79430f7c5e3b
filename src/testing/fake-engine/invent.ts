import { type Field, resolve, type Shape } from "../../engine/schema/shape.js";
import { Random } from "./random.js";
import { fakeScalar } from "./scalars.js";

/** Below this depth only what is required is made, so that recursion ends. */
const FULL_DEPTH = 5;
const DEEPEST = 60;

type Path = readonly PropertyKey[];

/** Makes up values. Each place has its own seed, so one field can be drawn again while the rest stay. */
export class Inventor {
  readonly #draws = new Map<string, number>();

  constructor(readonly seed: string) {}

  /** Makes the value at `path`, and all below it, come out differently next time. */
  redraw(path: Path): void {
    const place = path.map(String).join("/");
    const draws = (this.#draws.get(place) ?? 0) + 1;
    this.#draws.set(place, draws);
    // A field that keeps failing may do so because of its neighbours.
    if (draws % 100 === 0 && path.length > 0) this.redraw([]);
  }

  invent(given: Shape, path: Path = [], above = this.seed): unknown {
    const shape = resolve(given);
    const seed = `${above}/${String(path.at(-1))}#${this.#draws.get(path.join("/")) ?? 0}`;
    const random = new Random(seed);
    const isFull = path.length < FULL_DEPTH;
    const child = (inner: Shape, key: PropertyKey) => this.invent(inner, [...path, key], seed);
    const some = <T>(least: number, most: number, make: (index: number) => T) => {
      const usual = Math.min(Math.max(least, 1), most);
      const length = isFull ? random.between(usual, Math.min(most, usual + 2)) : least;
      return Array.from({ length }, (_, index) => make(index));
    };
    const isKept = ({ optional }: Field) => !optional || (isFull && random.fraction() < 0.7);
    if (path.length > DEEPEST) return undefined;

    switch (shape.kind) {
      case "enum":
        return random.pick(shape.values);
      case "object":
        return Object.fromEntries(
          shape.fields.filter(isKept).map((field) => [field.name, child(field.shape, field.name)]),
        );
      case "tuple":
        return shape.fields.map((field, index) => child(field.shape, index));
      case "array":
      case "set": {
        const { minItems = 0, maxItems = Infinity } = shape.rules;
        const items = some(minItems, maxItems, (index) => child(shape.item, index));
        return shape.kind === "set" ? new Set(items) : items;
      }
      case "record":
      case "map": {
        const entries = some(0, Infinity, (index) => {
          const key = this.invent(shape.key, [...path, "key"], `${seed}/${index}`);
          return [key, child(shape.value, String(key))] as const;
        });
        return shape.kind === "map" ? new Map(entries) : Object.fromEntries(entries);
      }
      case "union": {
        const ending = isFull ? [] : shape.options.filter((option) => !mustRecurse(option));
        return this.invent(random.pick(ending.length > 0 ? ending : shape.options), path, seed);
      }
      case "all":
        return Object.assign({}, ...shape.parts.map((part) => this.invent(part, path, seed)));
      case "any":
      case "ref":
        return `fake value ${random.between(1, 9999)}`;
      default:
        return fakeScalar(shape, path.findLast((key) => typeof key === "string") ?? "text", random);
    }
  }
}

function mustRecurse(shape: Shape): boolean {
  if ("fields" in shape)
    return shape.fields.some((field) => !field.optional && mustRecurse(field.shape));
  if ("item" in shape) return !!shape.rules.minItems && mustRecurse(shape.item);
  return shape.kind === "union" ? shape.options.every(mustRecurse) : shape.kind === "ref";
}
