import { trace } from "@opentelemetry/api";
import { Flock } from "flock-agents";
import { expect, it, vi } from "vitest";
import { CHAIN, Code, chain, hostSdk, paths, Review, testFlock } from "./sdk.js";

it.each([false, true])(
  "keeps the order of publications that nobody awaits (open: %s)",
  async (open) => {
    const order = async (turnOn: () => void) => {
      const { flock } = testFlock();
      if (open) await flock.start();
      turnOn();
      const publish = (n) => flock.publish(Code, { n });
      await Promise.all([
        publish(0),
        flock.tracedRun("a", () => publish(1)),
        Promise.resolve(4).then(publish),
        flock.run(Code, { n: 2 }),
        publish(3),
        flock.publishMany(Code, [{ n: 5 }, { n: 6 }]),
      ]);
      return flock.store.getByType(Code);
    };
    const untraced = await order(() => {});
    expect(untraced).toHaveLength(7);
    expect(await order(hostSdk)).toEqual(untraced);
  },
);

it.each(["onStart", "onEnd"])(
  "survives a processor whose %s throws, and says so once",
  async (method) => {
    const broken = () => {
      throw new Error("broken processor");
    };
    hostSdk({ processors: [{ onStart() {}, onEnd() {}, [method]: broken }] });
    const { flock, logs } = testFlock();
    chain(flock);
    const result = await flock.tracedRun("job", () => flock.run(Code, { n: 1 }));
    expect(result.get(Review)).toEqual([{ n: 1 }]);
    expect(logs).toEqual([["warn", expect.stringContaining("broken processor")]]);
  },
);

it("follows an SDK that comes and goes while the flock runs", async () => {
  const { flock } = testFlock();
  chain(flock);
  await flock.run(Code, { n: 1 });
  const spans = hostSdk();
  await flock.run(Code, { n: 2 });
  trace.disable();
  await flock.run(Code, { n: 3 });
  expect(paths(spans)).toEqual(CHAIN);
});

it("hints once, at the first work, when FLOCK_AUTO_TRACE is set and nothing collects", async () => {
  vi.stubEnv("FLOCK_AUTO_TRACE", "true");
  const { flock, logs } = testFlock();
  chain(flock);
  expect(logs).toEqual([]);
  await flock.run(Code, { n: 1 });
  expect(logs).toEqual([
    ["warn", expect.stringMatching(/^.*--import flock-agents\/tracing\/register.*$/)],
  ]);
});

it.each([
  ["false", () => {}],
  ["true", hostSdk],
])("gives no hint when it is %s and all is as asked", async (value, register) => {
  vi.stubEnv("FLOCK_AUTO_TRACE", value);
  const { flock, logs } = testFlock();
  register();
  await flock.publish(Code, { n: 1 });
  expect(logs).toEqual([]);
});

it("refuses a capturePayloads that is no boolean", () => {
  expect(() => new Flock({ tracing: { capturePayloads: "false" } })).toThrow("true or false");
});
