import type { Command } from "commander";
import { deriveClusterKey, newSecret } from "../../core/auth/keys.ts";
import { rootToken } from "../../core/auth/tokens.ts";
import { example } from "../arguments.ts";
import type { GlobalOptions } from "../connection.ts";
import { report } from "../output.ts";

async function run(options: GlobalOptions): Promise<void> {
  const secret = newSecret();
  const key = await deriveClusterKey(secret);
  const token = await rootToken(key);
  report(
    options,
    { secret, token, cluster: key.clusterId },
    '# The secret of a new cluster. Store it with "wrangler secret put DIFS_SECRET", and keep a copy.',
    `DIFS_SECRET=${secret}`,
    "# Its admin token.",
    `DIFS_TOKEN=${token}`,
  );
}

export function addSecret(program: Command): void {
  program
    .command("secret")
    .description("make the secret of a new cluster, and its admin token")
    .addHelpText("after", example("difs secret > cluster.env"))
    .action((_options, command: Command) => run(command.optsWithGlobals()));
}
