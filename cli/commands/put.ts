import { basename, resolve } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { getMimeType } from "hono/utils/mime";
import type { DifsClient, ObjectAttributes, PutResult } from "../../client/index.ts";
import { NdnClient } from "../../client/ndn/index.ts";
import { hasCode } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import { formatSize, parseSize } from "../../core/units.ts";
import { example, integer, parsedBy } from "../arguments.ts";
import { idempotencyKeyOption, ifMatchOption } from "../conditions.ts";
import { connect, findCluster, type GlobalOptions } from "../connection.ts";
import { Bookmark } from "../files/bookmark.ts";
import { openSource, type Source } from "../files/source.ts";
import { stopSignal } from "../lifetime.ts";
import { counted, report, warn } from "../output.ts";
import { retries, retryOption } from "../transfer.ts";

interface Options extends GlobalOptions, Omit<ObjectAttributes, "metadata"> {
  meta?: Record<string, string>;
  ifMatch?: string;
  ifAbsent?: boolean;
  idempotencyKey?: string;
  partSize?: number;
  parallel?: number;
  ndn?: boolean;
  retry: number;
}

/** An insert command has no place for these. */
const HTTP_ONLY: (keyof Options)[] = [
  "contentType",
  "contentDisposition",
  "contentEncoding",
  "contentLanguage",
  "meta",
  "ifMatch",
  "ifAbsent",
  "idempotencyKey",
  "partSize",
  "parallel",
];

function addMetadata(text: string, metadata: Record<string, string> = {}): Record<string, string> {
  const [, key, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (key === undefined || value === undefined) throw new InvalidArgumentError("Write it like KEY=VALUE.");
  return { ...metadata, [key]: value };
}

function partSize(text: string): number {
  const bytes = parseSize(text);
  if (bytes < 1 || bytes > LIMITS.partBytes) throw new Error(`It must be from 1 B to ${formatSize(LIMITS.partBytes)}.`);
  return bytes;
}

/** A finished upload cannot take a changed file's parts, and its version may since have been replaced. */
async function dropUnlessOpen(client: DifsClient, bookmark: Bookmark): Promise<void> {
  if (bookmark.id === undefined) return;
  const over = await client.upload(bookmark.id, { limit: 1 }).then(
    ({ complete }) => complete,
    // `put` meets any other failure again, and can retry it.
    (error: unknown) => hasCode(error, "not-found"),
  );
  if (over) await bookmark.clear();
}

/** Parts from an earlier run are kept only where their SHA-256 is that of the bytes read now. */
async function store(file: string, { body, size }: Source, name: string, options: Options): Promise<PutResult> {
  const client = connect(options);
  const { contentDisposition, contentEncoding, contentLanguage, ifMatch, ifAbsent, idempotencyKey, partSize } = options;
  const contentType = options.contentType ?? getMimeType(name) ?? getMimeType(file);
  const fixed = { contentType, contentDisposition, contentEncoding, contentLanguage, metadata: options.meta, partSize };
  const bookmark = await Bookmark.of([client.url, name, resolve(file), fixed]);
  await dropUnlessOpen(client, bookmark);
  try {
    const stored = await client.put(name, body, {
      ...fixed,
      ...retries(options),
      size,
      ifMatch,
      ifAbsent,
      idempotencyKey,
      concurrency: options.parallel,
      signal: stopSignal(),
      uploadId: bookmark.id,
      onUpload: ({ id }) => (id === bookmark.id ? warn(`Resuming an earlier upload of ${name}.`) : bookmark.keep(id)),
    });
    await bookmark.clear();
    return stored;
  } catch (error) {
    if (bookmark.id === undefined) throw error;
    if (hasCode(error, "precondition-failed", "idempotency-mismatch", "not-found", "too-large")) {
      // If this fails, the upload expires.
      await client.abortUpload(bookmark.id).catch(() => {});
      await bookmark.clear();
    } else if (error instanceof Error) {
      error.message += " Run the same command again to resume.";
    }
    throw error;
  }
}

/** A file can be read again if the insert has to start over. A pipe cannot. */
function publish(file: string, { body, size }: Source, name: string, options: Options): Promise<PutResult> {
  const unread = [body];
  const again = async (): Promise<Source["body"]> => unread.pop() ?? (await openSource(file)).body;
  const transfer = { ...retries(options), size, signal: stopSignal() };
  return new NdnClient(findCluster(options)).put(name, size === undefined ? body : again, transfer);
}

async function run(file: string, target: string, options: Options): Promise<void> {
  const name = target.endsWith("/") && file !== "-" ? target + basename(file) : target;
  const stored = await (options.ndn ? publish : store)(file, await openSource(file), name, options);
  const copies = counted(stored.copies, "copy", "copies");
  report(options, stored, `stored ${stored.name}: ${formatSize(stored.size)}, ${copies}, version ${stored.version}`);
}

export function addPut(program: Command): void {
  program
    .command("put")
    .description("store a file as a new version of a name; run it again to resume")
    .argument("<file>", "the file to read, or - for stdin")
    .argument("<name>", "the object's name; one that ends in / gets the file's name added")
    .option("--content-type <type>", "the media type (default: from the extension)")
    .option("--content-disposition <value>", "such as attachment")
    .option("--content-encoding <coding>", "how the file is already encoded, such as gzip")
    .option("--content-language <tag>", "such as ko")
    .option("--meta <key=value>", "user metadata; may be repeated", addMetadata)
    .addOption(ifMatchOption().conflicts("ifAbsent"))
    .option("--if-absent", "only if the name holds nothing")
    .addOption(idempotencyKeyOption())
    .option(
      "--part-size <size>",
      `of a larger file's parts (default: ${formatSize(LIMITS.defaultPartBytes)})`,
      parsedBy(partSize),
    )
    .option(
      "--parallel <count>",
      `parts sent at once (default: ${LIMITS.partsInFlight})`,
      integer(1, LIMITS.mostPartsInFlight),
    )
    .addOption(new Option("--ndn", "go over the NDN face, as a producer; takes only --retry").conflicts(HTTP_ONLY))
    .addOption(retryOption())
    .addHelpText("after", example("difs put cat.jpg /photos/cat.jpg", "tar c src | difs put - /backups/src.tar"))
    .action((file: string, name: string, _options, command: Command) => run(file, name, command.optsWithGlobals()));
}
