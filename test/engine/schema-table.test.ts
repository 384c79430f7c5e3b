import { describe, expect, it } from "vitest";
import { obedient } from "./fake/obedient.js";
import { fakeProvider } from "./fake/server.js";
import { restate, TABLE } from "./schema-table.js";
import { APIS, engineFor, testFlock } from "./setup.js";

describe.each(APIS)("the schema table on %s", (api) => {
  it.each(TABLE)("$name", async (row) => {
    const { url, requests, refusals } = await fakeProvider(obedient);
    const { flock } = testFlock({ engine: engineFor(api, url) });

    expect(await restate(flock, row)).toStrictEqual(row.parsed);
    expect(refusals).toEqual([]);
    const isStrict = !row.loose.includes(api === "messages" ? "anthropic" : "openai");
    expect(requests.map(({ schema }) => schema !== undefined)).toEqual([isStrict]);
  });
});

describe("the schema table with the schema in the prompt alone", () => {
  it.each(TABLE)("$name", async (row) => {
    const { url, requests } = await fakeProvider(obedient);
    const { flock } = testFlock({ engine: engineFor("chat", url, { outputMode: "prompt" }) });

    expect(await restate(flock, row)).toStrictEqual(row.parsed);
    expect(requests).toHaveLength(1);
  });
});
