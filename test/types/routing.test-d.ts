import {
  AnyArtifact,
  type Artifact,
  type Choice,
  Context,
  choice,
  type Embed,
  Flock,
  flockType,
  nearest,
  openaiEmbed,
  type PayloadOf,
  vote,
} from "flock-agents";
import { expectTypeOf } from "vitest";
import { z } from "zod";

const Ticket = flockType("Ticket", z.object({ text: z.string() }));
type Ticket = PayloadOf<typeof Ticket>;
const Team = choice("Team", { billing: "Charges", tech: "Bugs" });
const flock = new Flock();
const agent = () => flock.agent("a");

expectTypeOf<PayloadOf<typeof Team>>().toEqualTypeOf<Choice<"billing" | "tech">>();
expectTypeOf(Team.name).toEqualTypeOf<"Team">();
agent()
  .publishes(Team)
  .handle(() => ({ choice: "unsure", reason: "?" }));
// @ts-expect-error: no such option
flock.publish(Team, { choice: "sales" });

agent()
  .consumes(Ticket, Team.is("billing", "unsure"))
  .handle(([ticket, team]) => {
    expectTypeOf(ticket).toEqualTypeOf<Ticket>();
    expectTypeOf(team.choice).toEqualTypeOf<"billing" | "unsure">();
    expectTypeOf(team).toExtend<PayloadOf<typeof Team>>();
  });
// @ts-expect-error: a misspelt key
Team.is("biling");
// @ts-expect-error: it needs a key
Team.is();
// @ts-expect-error: the anchor comes first
agent().consumes(Team.is("tech"));

const embed: Embed = openaiEmbed({ model: "m" });
expectTypeOf(embed(["a"])).toEqualTypeOf<Promise<number[][]>>();
const own = async (texts: string[], _options?: { signal?: AbortSignal }) => texts.map(() => [1]);
const byText = nearest({ embed: own, text: (ticket: Ticket) => ticket.text });
agent().withEngine(vote([byText, nearest({ embed })], { rule: "unanimous" }));
// @ts-expect-error: no such rule
vote([byText], { rule: "most" });
// @ts-expect-error: one vector for each text
nearest({ embed: async () => [1, 2] });
agent().withContext(Context.similar({ embed, filter: ({ correlationId }) => ({ correlationId }) }));
Context.similar({ embed, filter: { type: Ticket }, text: (ticket: Ticket) => ticket.text });

const listener = agent()
  .consumes(AnyArtifact, {
    tags: ["urgent"],
    where(first, second) {
      expectTypeOf([first, second]).toEqualTypeOf<Artifact[]>();
      return first.type !== "Ticket";
    },
  })
  .handle((artifact) => void expectTypeOf(artifact).toEqualTypeOf<Artifact>());
flock.invoke(listener, { type: "Ticket", payload: { text: "" } });
// @ts-expect-error: a payload alone has no type
flock.invoke(listener, { text: "" });
agent()
  .consumes(AnyArtifact, { batch: { size: 2 } })
  .handle((batch) => void expectTypeOf(batch).toEqualTypeOf<Artifact[]>());
