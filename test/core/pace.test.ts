import { expect, test } from "vitest";
import { Pace } from "../../core/range/care/pace.ts";
import type { FiledExtent } from "../../core/range/extents.ts";
import type { RangeParts } from "../../core/range/parts.ts";

test("a pause lasts as long as its bytes take at the present rate", () => {
  const settings = { repairRate: 10_000 };
  const wakes: number[] = [];
  let now = 1000;
  const parts = { view: { map: { settings } }, runtime: { now: () => now }, wakeIn: (ms: number) => wakes.push(ms) };
  const pace = new Pace(parts as unknown as RangeParts, false);
  pace.spend([{ size: 4_000_000 } as FiledExtent]);
  expect(pace.ready()).toBe(false);
  settings.repairRate = 100_000_000;
  expect([pace.ready(), wakes]).toEqual([false, [400_000, 40]]);
  now += 40;
  expect(pace.ready()).toBe(true);
});
