import { execFile } from "node:child_process";
import { copyFile, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join, posix } from "node:path";
import { promisify } from "node:util";
import { ROOT } from "./bundles.ts";

const ENTRIES = ["client/index", "client/ndn/index"];
const RELATIVE_IMPORT = /"(\.\.?\/[^"]+)\.ts"/g;

/** Writes the declarations that the library's entries reach, and no others. */
export async function buildTypes(out: string): Promise<void> {
  const all = await mkdtemp(join(tmpdir(), "difs-types-"));
  try {
    const flags =
      "-p tsconfig.browser.json --noEmit false --declaration --emitDeclarationOnly --noCheck --stripInternal";
    const tsc = join(ROOT, "node_modules/typescript/bin/tsc");
    await promisify(execFile)(process.execPath, [tsc, ...flags.split(" "), "--rootDir", ".", "--outDir", all], {
      cwd: ROOT,
    });
    await rm(out, { recursive: true, force: true });
    const reached = new Set(ENTRIES);
    for (const module of reached) {
      const text = await readFile(join(all, `${module}.d.ts`), "utf8");
      for (const [, path = ""] of text.matchAll(RELATIVE_IMPORT)) reached.add(join(dirname(module), path));
      await mkdir(dirname(join(out, module)), { recursive: true });
      const standIn = `"./${posix.relative(dirname(module), "ndn-packet.js")}"`;
      const published = text.replace(RELATIVE_IMPORT, '"$1.js"').replaceAll('"@ndn/packet"', standIn);
      await writeFile(join(out, `${module}.d.ts`), published);
    }
    await copyFile(join(import.meta.dirname, "ndn-packet.d.ts"), join(out, "ndn-packet.d.ts"));
  } finally {
    await rm(all, { recursive: true, force: true });
  }
}
