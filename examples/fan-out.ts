// One model call makes several artifacts, and each then runs the next agent by itself.
import { Flock, flockType } from "flock-agents";
import { z } from "zod";
import { modelOrFake } from "./model.js";

const Product = flockType("Product", z.object({ pitch: z.string() }));
const Slogan = flockType("Slogan", z.object({ text: z.string() }));
const Rating = flockType("Rating", z.object({ stars: z.int().min(1).max(5) }));

const flock = new Flock(modelOrFake());
flock.agent("copywriter").consumes(Product).publishes(Slogan, { fanOut: 4 });
flock
  .agent("judge")
  .description("Rates how memorable a slogan is.")
  .consumes(Slogan)
  .publishes(Rating);
flock
  .agent("printer")
  .consumes(Slogan, Rating)
  .handle(([{ text }, { stars }]) => console.log(`${stars}/5  ${text}`));

await flock.run(Product, { pitch: "An umbrella that folds to the size of a pen." });
