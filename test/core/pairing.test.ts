import { expect } from "vitest";
import { fail, range } from "./fixtures.js";
import {
  Bugs,
  Code,
  Draft,
  expectAlike,
  Facts,
  Idea,
  Photo,
  Risks,
  Style,
  shuffled,
  Text,
  Topic,
  Vote,
} from "./shuffled.js";

shuffled("two analyses pair by submission, also when one branch fails for some", {
  declare(step) {
    step(Code, Bugs);
    step(Code, Risks, (code) => (code.n % 3 ? code : fail()));
  },
  roots: [Code],
  gate: [Bugs, Risks],
  check(groups, { report }) {
    expectAlike(groups, [1, 2, 4, 5]);
    expect(report).toMatchObject({
      dropped: [],
      waiting: [{ lacks: ["Risks"] }, { lacks: ["Risks"] }],
    });
  },
});

shuffled("what the host publishes itself pairs in order of arrival", {
  declare(step) {
    step(Code, Bugs);
    step(Code, Risks);
  },
  roots: [Bugs, Risks],
  gate: [Bugs, Risks],
  check: (groups) => expect(groups).toEqual([[5, 0]]),
});

shuffled("an artifact pairs with what was made from it", {
  declare: (step) => step(Code, Bugs),
  roots: [Code],
  gate: [Code, Bugs],
  check: (groups) => expectAlike(groups, range(6)),
});

shuffled("below a fan-out the source is the idea, not the topic", {
  declare(step) {
    step(Topic, Idea, ({ n }) => range(8).map((at) => ({ n: n * 8 + at })), { fanOut: 8 });
    step(Idea, Text);
    step(Idea, Photo);
  },
  roots: [Topic],
  gate: [Text, Photo],
  check: (groups) => expectAlike(groups, range(48)),
});

shuffled("three judges' votes pair by proposal", {
  declare: (step) => range(3).map(() => step(Idea, Vote)),
  roots: [Idea],
  gate: [Vote, Vote, Vote],
  check: (groups) => expectAlike(groups, range(6), 3),
});

shuffled("one judge's votes make groups of any three", {
  declare: (step) => step(Idea, Vote),
  roots: [Idea],
  gate: [Vote, Vote, Vote],
  check: (groups, { order }) =>
    expect(groups).toEqual([order(Vote).slice(0, 3), order(Vote).slice(3)]),
});

shuffled("unrelated branches pair in order of arrival", {
  declare(step) {
    step(Code, Bugs);
    step(Idea, Vote);
  },
  roots: [Code, Idea],
  gate: [Bugs, Vote, { surplus: "queue" }],
  check: (groups, { order }) =>
    expect(groups).toEqual(order(Bugs).map((n, at) => [n, order(Vote)[at]])),
});

shuffled("in a loop each revision pairs by itself", {
  declare(step) {
    step(Draft, Style);
    step(Draft, Facts);
    step(Style, Draft, ({ n }) => (n < 12 ? { n: n + 6 } : undefined));
  },
  roots: [Draft],
  gate: [Style, Facts],
  check: (groups) => expectAlike(groups, range(18)),
});

shuffled("branches of unequal length pair by submission, in a join without a key too", {
  declare(step) {
    step(Code, Draft);
    step(Draft, Bugs);
    step(Code, Risks);
  },
  roots: [Code],
  gate: [Bugs, Risks, { join: { within: "1h" } }],
  check: (groups) => expectAlike(groups, range(6)),
});

shuffled("a gate below a gate pairs by submission", {
  declare(step, flock) {
    step(Code, Bugs);
    step(Code, Risks);
    flock
      .agent("merge")
      .consumes(Bugs, Risks)
      .publishes(Vote)
      .handle(([bugs]) => bugs);
  },
  roots: [Code],
  gate: [Code, Vote],
  check: (groups) => expectAlike(groups, range(6)),
});

shuffled("a gate may have two types of source", {
  declare(step) {
    for (const output of [Bugs, Risks]) {
      step(Code, output);
      step(Draft, output, ({ n }) => ({ n: n + 6 }));
    }
  },
  roots: [Code, Draft],
  gate: [Bugs, Risks],
  check: (groups) => expectAlike(groups, range(12)),
});

shuffled("a count gathers a fan-out back to its topic", {
  declare(step) {
    step(Topic, Idea, (topic) => [topic, topic, topic], { fanOut: 3 });
    step(Idea, Text);
  },
  roots: [Topic],
  gate: [Topic, Text, Text, Text],
  check: (groups) => expectAlike(groups, range(6), 4),
});
