import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { loadSimulator } from "./build.ts";
import { editsOf, PLANTED_BUGS } from "./planted-bugs.ts";

/** Most show in the first few. Any change to the protocol reshuffles the seeds, so the bound is generous. */
const MOST_SEEDS = 300;

test.for(Object.entries(PLANTED_BUGS))("the simulator catches %s", { timeout: 300_000 }, async ([, bug]) => {
  const runSeed = await loadSimulator(editsOf(bug));
  for (let seed = 1; seed <= MOST_SEEDS; seed++) {
    const { failure } = await runSeed(seed, bug.focus);
    if (failure && bug.breaks.includes(failure.rule)) return;
    await setImmediate();
  }
  expect.fail(`None of ${MOST_SEEDS} seeds broke ${bug.breaks.join(" or ")}.`);
});

test("an edit that no longer fits the source is refused", async () => {
  const lapsed = { file: "core/manager/cuts.ts", find: "no such text", replace: "" };
  await expect(loadSimulator([lapsed])).rejects.toThrow("no longer has no such text");
});
