import type { Command } from "commander";
import { example, integer } from "../arguments.ts";
import { connect, type GlobalOptions } from "../connection.ts";
import { report } from "../output.ts";

interface Options extends GlobalOptions {
  version?: number;
}

async function run(name: string, options: Options): Promise<void> {
  const { version } = options;
  const deleted = await connect(options).delete(name, { version });
  report(options, deleted, `deleted ${version === undefined ? "" : `version ${version} of `}${deleted.name}`);
}

export function addRm(program: Command): void {
  program
    .command("rm")
    .description("delete an object, with all its versions")
    .argument("<name>", "the object's name")
    .option("--version <number>", "this version only", integer(0))
    .addHelpText("after", example("difs rm /photos/cat.jpg"))
    .action((name: string, _options, command: Command) => run(name, command.optsWithGlobals()));
}
