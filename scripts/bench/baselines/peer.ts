import { once } from "node:events";
import { join } from "node:path";
import { Child } from "../../../cli/local/child.ts";
import type { Context } from "../case.ts";

/** Runs NAME.peer.ts in a process of its own, as an agent is run, and gives the message that says it is ready. */
export async function startPeer(context: Context, name: string, args: string[]): Promise<unknown> {
  const script = join(import.meta.dirname, `${name}.peer.ts`);
  const child = context.own(new Child([script, ...args], {}, join(context.dir, `${name}-peer.log`)));
  const ready = await Promise.race([once(child.process, "message"), child.ended]);
  if (typeof ready === "string") throw new Error(`${script} ${ready}: ${child.output}`);
  return ready[0];
}
