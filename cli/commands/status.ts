import type { Command } from "commander";
import type { AgentStatus } from "../../client/index.ts";
import { formatSize } from "../../core/units.ts";
import { example } from "../arguments.ts";
import { connect, type GlobalOptions } from "../connection.ts";
import { report, table } from "../output.ts";

function agentRow({ name, state, zone, disk, memory }: AgentStatus): string[] {
  const sizes = [disk?.used, disk?.free, memory?.rss].map((bytes) => (bytes === undefined ? "-" : formatSize(bytes)));
  return [name, state, zone || "-", ...sizes];
}

async function run(options: GlobalOptions): Promise<void> {
  const client = connect(options);
  const status = await client.status();
  const summary = table([
    ["cluster", `${status.cluster} at ${client.url}`],
    ["state", status.detail ? `${status.state}: ${status.detail}` : status.state],
    ["copies", `${status.settings.copies}, and at least ${status.settings.minCopies} for a write`],
    ["extents", `${status.underReplicated} under-replicated, ${status.lost} lost`],
    ["log", `highest GLSN ${status.highestGlsn}, generation ${status.generation}`],
    ["keyspace", `version ${status.keyspaceVersion}`],
  ]);
  const agents = table([["AGENT", "STATE", "ZONE", "USED", "FREE", "MEMORY"], ...status.agents.map(agentRow)]);
  report(options, status, ...summary, ...(status.agents.length > 0 ? ["", ...agents] : []));
}

export function addStatus(program: Command): void {
  program
    .command("status")
    .description("show the cluster's state and its agents")
    .addHelpText("after", example("difs status --json"))
    .action((_options, command: Command) => run(command.optsWithGlobals()));
}
