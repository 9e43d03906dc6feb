import { statSync } from "node:fs";
import { basename, join } from "node:path";
import type { Command } from "commander";
import { NdnClient } from "../../client/ndn/index.ts";
import { formatSize } from "../../core/units.ts";
import { example, integer } from "../arguments.ts";
import { connect, findCluster, type GlobalOptions } from "../connection.ts";
import { UsageError } from "../failure.ts";
import { save } from "../files/sink.ts";
import { stopSignal } from "../lifetime.ts";
import { report, warn } from "../output.ts";
import { retries, retryOption } from "../transfer.ts";

interface Options extends GlobalOptions {
  version?: number;
  ndn?: boolean;
  direct: boolean;
  retry: number;
}

/** In a folder, the file takes the name's last segment. */
function destination(name: string, file: string): string {
  if (file === "-" || !(file.endsWith("/") || statSync(file, { throwIfNoEntry: false })?.isDirectory())) return file;
  const last = basename(name);
  if (["", ".", "..", "-"].includes(last)) throw new UsageError(`${name} does not end in a file name. Give one.`);
  return join(file, last);
}

async function run(name: string, target: string, options: Options): Promise<void> {
  const file = destination(name, target);
  // Only a draft file needs cleaning up after Ctrl-C.
  const signal = file === "-" ? undefined : stopSignal();
  const client = options.ndn ? new NdnClient(findCluster(options)) : connect(options);
  const { body, offset, ...info } = await save(file, async (partial) => {
    const { version, direct } = options;
    const download = await client.get(name, { ...retries(options), version, direct, partial, signal });
    if (download.offset > 0) warn(`Resuming after ${formatSize(download.offset)}.`);
    return download;
  });
  if (file === "-") return;
  report(
    options,
    { name, file, ...info },
    `saved ${name} as ${file}: ${formatSize(info.size)}, version ${info.version}`,
  );
}

export function addGet(program: Command): void {
  program
    .command("get")
    .description("fetch and verify an object; run it again to resume")
    .argument("<name>", "the object's name")
    .argument("[file]", "the file or folder to write to, or - for stdout", ".")
    .option("--version <number>", "this version, not the current one", integer(0))
    .option("--ndn", "go over the NDN face, and check the cluster's signature too")
    .option("--no-direct", "read through the edge only, never straight from the agents")
    .addOption(retryOption())
    .addHelpText("after", example("difs get /photos/cat.jpg", "difs get /backups/src.tar - | tar x"))
    .action((name: string, file: string, _options, command: Command) => run(name, file, command.optsWithGlobals()));
}
