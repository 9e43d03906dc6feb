import { basename } from "node:path";
import type { Command } from "commander";
import { getMimeType } from "hono/utils/mime";
import { formatSize } from "../../core/units.ts";
import { example } from "../arguments.ts";
import { idempotencyKeyOption, ifMatchOption } from "../conditions.ts";
import { connect, type GlobalOptions } from "../connection.ts";
import { openSource } from "../files/source.ts";
import { counted, report } from "../output.ts";

interface Options extends GlobalOptions {
  contentType?: string;
  ifMatch?: string;
  ifAbsent?: boolean;
  idempotencyKey?: string;
}

async function run(file: string, target: string, options: Options): Promise<void> {
  const { body, size } = await openSource(file);
  const name = target.endsWith("/") && file !== "-" ? target + basename(file) : target;
  const contentType = options.contentType ?? getMimeType(name) ?? getMimeType(file);
  const { ifMatch, ifAbsent, idempotencyKey } = options;
  const stored = await connect(options).put(name, body, { size, contentType, ifMatch, ifAbsent, idempotencyKey });
  const copies = counted(stored.copies, "copy", "copies");
  report(options, stored, `stored ${stored.name}: ${formatSize(stored.size)}, ${copies}, version ${stored.version}`);
}

export function addPut(program: Command): void {
  program
    .command("put")
    .description("store a file as a new version of a name")
    .argument("<file>", "the file to read, or - for stdin")
    .argument("<name>", "the object's name; one that ends in / gets the file's name added")
    .option("--content-type <type>", "the media type (default: from the extension)")
    .addOption(ifMatchOption().conflicts("ifAbsent"))
    .option("--if-absent", "only if the name holds nothing")
    .addOption(idempotencyKeyOption())
    .addHelpText("after", example("difs put cat.jpg /photos/cat.jpg", "tar c src | difs put - /backups/src.tar"))
    .action((file: string, name: string, _options, command: Command) => run(file, name, command.optsWithGlobals()));
}
