import { expect, test } from "vitest";
import { SpaceWatch } from "../../agent/space-watch.ts";
import { DifsError } from "../../core/errors.ts";

test("a Link that took in a full disk, but could not answer, still hears of the room", async () => {
  const disk = { full: true, free: 0, measure: async () => {} };
  const heard = [];
  const space = async ({ full }) => {
    if (heard.push(full) === 1) throw new DifsError("unavailable", "The Manager could not be reached.");
  };
  const watch = new SpaceWatch({ log() {} }, disk, { space });
  await watch.check();
  disk.full = false;
  await watch.check();
  await watch.check();
  expect(heard).toEqual([true, false]);
});
