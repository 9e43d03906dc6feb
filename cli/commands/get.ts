import { statSync } from "node:fs";
import { basename, join } from "node:path";
import type { Command } from "commander";
import { formatSize } from "../../core/units.ts";
import { example, integer } from "../arguments.ts";
import { connect, type GlobalOptions } from "../connection.ts";
import { UsageError } from "../failure.ts";
import { save } from "../files/sink.ts";
import { stopSignal } from "../lifetime.ts";
import { report } from "../output.ts";

interface Options extends GlobalOptions {
  version?: number;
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
  const { body, ...info } = await connect(options).get(name, { version: options.version, signal });
  await save(body, file);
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
    .description("fetch an object")
    .argument("<name>", "the object's name")
    .argument("[file]", "the file or folder to write to, or - for stdout", ".")
    .option("--version <number>", "this version, not the current one", integer(0))
    .addHelpText("after", example("difs get /photos/cat.jpg", "difs get /backups/src.tar - | tar x"))
    .action((name: string, file: string, _options, command: Command) => run(name, file, command.optsWithGlobals()));
}
