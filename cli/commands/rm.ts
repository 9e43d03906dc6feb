import type { Command } from "commander";
import { example, integer } from "../arguments.ts";
import { idempotencyKeyOption, ifMatchOption } from "../conditions.ts";
import { connect, type GlobalOptions } from "../connection.ts";
import { report } from "../output.ts";

interface Options extends GlobalOptions {
  version?: number;
  ifMatch?: string;
  idempotencyKey?: string;
}

async function run(name: string, options: Options): Promise<void> {
  const { version, ifMatch, idempotencyKey } = options;
  const deleted = await connect(options).delete(name, { version, ifMatch, idempotencyKey });
  report(options, deleted, `deleted ${version === undefined ? "" : `version ${version} of `}${deleted.name}`);
}

export function addRm(program: Command): void {
  program
    .command("rm")
    .description("delete an object, with all its versions")
    .argument("<name>", "the object's name")
    .option("--version <number>", "this version only", integer(0))
    .addOption(ifMatchOption().conflicts("version"))
    .addOption(idempotencyKeyOption())
    .addHelpText("after", example("difs rm /photos/cat.jpg"))
    .action((name: string, _options, command: Command) => run(name, command.optsWithGlobals()));
}
