/** Faults of the edge's process and objects. */
import { messageOf } from "../../../core/errors.ts";
import type { ObjectClass } from "../../../test/support/cluster.ts";
import { eventually, pause } from "../waiting.ts";
import type { Strike } from "./stage.ts";

function evict(className: ObjectClass): Strike {
  return async ({ rig: { cluster }, random, signal }) => {
    const objects = await eventually("the keyspace", signal, () => cluster.objects());
    const name = className === "Face" ? "face-0" : random.pick(objects[className]);
    try {
      return (await cluster.evict(className, name, random.pick(["hibernate", "close"] as const))) ? name : undefined;
    } catch (error) {
      if (/timed out/i.test(messageOf(error))) return undefined;
      throw error;
    }
  };
}

export const EDGE_FAULTS: Record<string, Strike> = {
  "kill the edge": async ({ rig, random, signal }) => {
    await rig.restarting("edge", async () => {
      await rig.cluster.killEdge();
      await pause(random.scaled(1000), signal);
      await rig.cluster.startEdge();
    });
    return "edge";
  },
  "evict the Manager": evict("Manager"),
  "evict a Range": evict("Range"),
  "evict a Link": evict("Link"),
  "evict a Face": evict("Face"),
};
