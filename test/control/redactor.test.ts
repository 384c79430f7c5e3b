import { Context } from "flock-agents";
import { describe, expect, it } from "vitest";
import { Data, Note, setup } from "./setup.js";

const X = "[REDACTED]";
const { redact } = Context.redacted();
// Made here, so that no scanner takes this file for a leak.
const filler = (length) => "aB3".repeat(length).slice(0, length);
const jwt = [{ alg: "HS256" }, { sub: "1" }, "signature"]
  .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
  .join(".");
const pem = (edge) => `-----${edge} RSA PRIVATE ${"KEY"}-----`;

describe("in text", () => {
  it.each([
    ...[
      "sk-",
      "sk-ant-api03-",
      "sk_live_",
      "ghp_",
      "github_pat_",
      "glpat-",
      "xoxb-",
      "AIza",
      "hf_",
    ].map((prefix) => [`use ${prefix}${filler(36)}.`, `use ${X}.`]),
    [`id AKIA${"Q7".repeat(8)}`, `id ${X}`],
    [`got ${jwt}. Next`, `got ${X}. Next`],
    [`line\\n${jwt}`, `line\\n${X}`],
    [`a ${pem("BEGIN")}\nMIIE\n${pem("END")} b`, `a ${X} b`],
    [`a ${pem("BEGIN")}\nMIIE cut off`, `a ${X}`],
    ["DB_PASSWORD=p&ss;1 next", `DB_PASSWORD=${X} next`],
    ['{"password": "two \\"words\\"", "user": "u"}', `{"password": "${X}", "user": "u"}`],
    ['{\\"secret\\":\\"a b\\"}', `{\\"secret\\":\\"${X}\\"}`],
    ['pwd="never closed\nnext', `pwd="${X}\nnext`],
    ["api key: 'a b' then", `api key: '${X}' then`],
    ["My password is hunter2 ok", `My password is ${X} ok`],
    ["Authorization: Basic dTpw", `Authorization: Basic ${X}`],
    [`send Bearer ${filler(20)}`, `send Bearer ${X}`],
    ["postgres://app:p@ss@db.example/x", `postgres://app:${X}@db.example/x`],
    ["4111111111111111", X],
    ["pay 4111-1111-1111-1111.", `pay ${X}.`],
    ["3782 822463 10005 and 5555 5555 5555 4444", `${X} and ${X}`],
    ["in 2030 4111 1111 1111 1111 123", `in 2030 ${X} 123`],
    [`token=${jwt}`, `token=${X}`],
  ])("hides the secret in case %#", (text, expected) => {
    expect(redact(text)).toBe(expected);
    expect(redact(expected)).toBe(expected);
  });

  it.each([
    "4111 1111 1111 1112 fails the Luhn check",
    "at 1700000000004 ms",
    "ratio 0.4111111111111111",
    "41111111111111110000000",
    "a password is required, and the secretary agrees",
    "risk-assessment-for-the-coming-year",
    "max_tokens: 100 at https://example.com:8080/a@b",
    "the Bearer of bad news",
  ])("leaves alone: %s", (text) => {
    expect(redact(text)).toBe(text);
  });

  it("hides a long quoted secret whole", () => {
    expect(redact(`secret="${"a\\n".repeat(10_000)}" end`)).toBe(`secret="${X}" end`);
  });

  // A pattern that took quadratic time would need hours for these.
  it.each([
    "eyJa",
    "eyJa-",
    "eyJa.",
    "sk-",
    "4111 ",
    "4",
    "password ",
    'password="',
    "password is ",
    "://a:",
    "Bearer ",
    "\\neyJ",
    "%20sk-",
    pem("BEGIN"),
    "-----BEGIN ",
  ])("gets through a megabyte of %j", (unit) => {
    expect(redact(`start ${unit.repeat(1_000_000 / unit.length)}`)).toMatch(/^start /);
  });
});

describe("by field", () => {
  it("hides all under a secret name, in any spelling, and keeps the shape", () => {
    const at = new Date(0);
    const kept = {
      maxTokens: 5,
      secretary: "yes",
      hasPassword: true,
      passwordChangedAt: at,
      token: null,
    };
    expect(
      redact({
        ...kept,
        "X-API-Key": "a",
        client_secret: "b",
        cardNumber: 4111,
        privateKey: new Uint8Array(2),
        credentials: { keys: ["c", "d"] },
      }),
    ).toEqual({
      ...kept,
      "X-API-Key": X,
      client_secret: X,
      cardNumber: X,
      privateKey: X,
      credentials: { keys: [X, X] },
    });
  });

  it("goes through arrays, Maps, Sets and URLs, and changes nothing in place", () => {
    const make = (secret, text) => ({
      list: [
        [
          {
            map: new Map([
              ["password", secret],
              [1, new Set([text, { pwd: secret }])],
            ]),
          },
        ],
      ],
      bytes: new Uint8Array([1]),
      big: 1n,
    });
    const original = make("x", jwt);
    expect(redact(original)).toEqual(make(X, X));
    expect(original).toEqual(make("x", jwt));
    expect(redact(new URL("https://u:pw@example.com/?token=abc")).href).toBe(
      `https://u:${encodeURI(X)}@example.com/?token=${X}`,
    );
  });

  it("hides keys that are secrets, and loses no entry", () => {
    expect(redact({ "4111111111111111": 1, "5555555555554444": 2 })).toEqual({
      [X]: 1,
      [`${X} 2`]: 2,
    });
  });
});

it("takes more fields and patterns, and another replacement", () => {
  const custom = Context.redacted({
    fields: ["home_address"],
    patterns: [/emp-(\d+)/iy, /z*/],
    replacement: "$&",
  });
  const payload = { homeAddress: "here", text: "EMP-1 and emp-22", password: "p" };
  for (const _ of [1, 2])
    expect(custom.redact(payload)).toEqual({
      homeAddress: "$&",
      text: "$& and $&",
      password: "$&",
    });
});

it("covers inputs, metadata, context and getArtifacts, and leaves the board as it is", async () => {
  const inner = Context.redacted({ provider: Context.board(), patterns: [/inner/] });
  const { flock } = setup({
    contextProvider: Context.redacted({ provider: inner, patterns: [/outer/] }),
  });
  const seen = [];
  const look = (input, { inputs, context }) =>
    void seen.push([input, inputs[0].payload, inputs[0].metadata, context[0].payload]);
  flock
    .agent("model")
    .consumes(Data)
    .withEngine({ evaluate: (request) => look(request.input, request) });
  flock
    .agent("handler")
    .consumes(Data)
    .handle(async (input, ctx) => {
      look(input, ctx);
      expect(await ctx.getArtifacts(Note)).toEqual([{ text: `${X} ${X}` }]);
    });
  await flock.publish(Note, { text: "inner outer" });
  await flock.run(Data, { value: jwt }, { metadata: { apiKey: "k" } });
  expect(seen).toEqual(
    Array(2).fill([{ value: X }, { value: X }, { apiKey: X }, { text: `${X} ${X}` }]),
  );
  expect(await flock.store.getByType(Data)).toEqual([{ value: jwt }]);
});

it("stands alone, also under invoke()", async () => {
  const { flock } = setup();
  await flock.publish(Data, { value: 1 });
  const agent = flock
    .agent("echo")
    .consumes(Note)
    .publishes(Data)
    .withContext(Context.redacted())
    .handle(({ text }, { context }) => ({ value: [text, context] }));
  expect(await flock.invoke(agent, { text: jwt })).toEqual({ value: [X, []] });
});

it.each([
  [Context.board(), "Context.redacted({ provider })"],
  [{ patterns: ["a"] }, "regular expressions"],
  [{ fields: "a" }, "array of strings"],
  [{ provider: {} }, "select(request)"],
  [{ replacement: 1 }, "string"],
])("refuses bad options (%#)", (options, message) => {
  expect(() => Context.redacted(options)).toThrow(message);
});

it("still applies, as the flock's, under an agent's own provider", async () => {
  const { flock } = setup({ contextProvider: Context.redacted({ patterns: [/EMP-\d+/] }) });
  const agent = flock.agent("reader").consumes(Note).publishes(Note).withContext(Context.board());
  agent.handle(({ text }, { context }) => ({ text: `${text} ${context[0].payload.value}` }));
  await flock.publish(Data, { value: "EMP-2" });
  expect(await flock.invoke(agent, { text: "EMP-1" })).toEqual({ text: `${X} ${X}` });
});

it("leaves an image whole, though its base64 may spell a key or a card number", () => {
  const url = `data:image/png;base64,iVBORw0KGgo/AIza${filler(20)}+4111111111111111/A==`;
  expect(redact({ media: "image", url })).toEqual({ media: "image", url });
  expect(redact(new URL(url))).toEqual(new URL(url));
  expect(redact(`data:image/png;base64,AAAA and ${jwt}`)).toBe(
    `data:image/png;base64,AAAA and ${X}`,
  );
  const large = `data:application/pdf;base64,${filler(3).repeat(5_000_000)}`;
  expect(redact(large) === large).toBe(true);
});
