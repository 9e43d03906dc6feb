import { expect, test } from "vitest";
import { Pace } from "../../core/range/care/pace.ts";
import { Demand } from "../../core/range/demand.ts";
import type { FiledExtent } from "../../core/range/extents.ts";
import type { RangeParts } from "../../core/range/parts.ts";

let now = 1000;

function paced(repairRate: number) {
  const settings = { repairRate };
  const wakes: number[] = [];
  const demand = new Demand(() => now);
  const parts = {
    view: { map: { settings } },
    demand,
    runtime: { now: () => now },
    wakeIn: (ms: number) => wakes.push(ms),
  };
  return { settings, wakes, demand, pace: new Pace(parts as unknown as RangeParts, false) };
}

test("work slows to a quarter while reads are frequent, and not for a trickle", () => {
  const { wakes, demand, pace } = paced(100_000_000);
  const readEvery = (ms: number): void => {
    for (let count = 0; count < 200; count++, now += ms) demand.noteRead();
  };
  for (const before of [() => readEvery(25), () => readEvery(5), () => (now += 2000)]) {
    before();
    pace.spend([{ size: 4_000_000 } as FiledExtent]);
    pace.ready();
  }
  expect(wakes).toEqual([40, 160, 40]);
});

test("a pause lasts as long as its bytes take at the present rate", () => {
  const { settings, wakes, pace } = paced(10_000);
  pace.spend([{ size: 4_000_000 } as FiledExtent]);
  expect(pace.ready()).toBe(false);
  settings.repairRate = 100_000_000;
  expect([pace.ready(), wakes]).toEqual([false, [400_000, 40]]);
  now += 40;
  expect(pace.ready()).toBe(true);
});
