import type { Command } from "commander";
import { example, withOptions } from "../arguments.ts";
import { statusLines } from "../cluster-text.ts";
import { connect, type GlobalOptions } from "../connection.ts";
import { report } from "../output.ts";

async function run(options: GlobalOptions): Promise<void> {
  const client = connect(options);
  const status = await client.status();
  report(options, status, ...statusLines(status, client.url));
}

export function addStatus(program: Command): void {
  program
    .command("status")
    .description("show the cluster's state, its ranges and its agents")
    .addHelpText("after", example("difs status --json"))
    .action(withOptions(run));
}
