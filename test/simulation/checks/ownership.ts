import { contains, HASH_MAX } from "../../../core/keyspace.ts";
import { spanOf } from "../../../core/range/admission.ts";
import type { Cluster } from "../cluster/cluster.ts";
import type { Message } from "../world/network.ts";

/** Called when a Range answers a lookup. The keyspace must give the name to that Range and to no other. */
export function checkOwner({ state, world }: Cluster, { to, request }: Message): void {
  if (state?.state !== "ready") return;
  const hash = spanOf((request as { name: Uint8Array }).name).start;
  const { ranges, version } = state.record.keyspace;
  const tiled = ranges.every(({ start, end }, index) => start === (ranges[index - 1]?.end ?? -1) + 1 && start <= end);
  if (!tiled || ranges.at(-1)?.end !== HASH_MAX)
    world.fail("two-owners", `Keyspace ${version} has a gap or an overlap.`);
  const owner = ranges.find((range) => contains(range, hash))?.stream;
  if (owner !== to) world.fail("two-owners", `${to} answers for a hash that keyspace ${version} gives to ${owner}.`);
}
