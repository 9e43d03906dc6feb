import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { compileFunction } from "node:vm";
import { build, type Plugin } from "esbuild";
import type { runSeed } from "./seed.ts";

const ROOT = join(import.meta.dirname, "../..");

/** A change to the product's source that exists only in one bundle. */
export interface Edit {
  file: string;
  find: string | RegExp;
  replace: string;
}

/** Sizes and periods that are not in LIMITS, and that are too large for a short run on a few names. */
const SHORTER: Edit[] = [
  { file: "core/manager/membership.ts", find: /(FIRST_RANGES =) [^;]+/, replace: "$1 2" },
  { file: "core/range/care/pruner.ts", find: /(KEEP_PRUNES_MS =) [^;]+/, replace: "$1 3000" },
  { file: "core/range/care/pruner.ts", find: /(const BATCH =) [^;]+/, replace: "$1 3" },
  { file: "core/range/care/mover.ts", find: /(SEAL_WITHIN_ROWS =) [^;]+/, replace: "$1 3" },
  { file: "core/manager/sequencer.ts", find: /(KEEP_CUTS_MS =) [^;]+/, replace: "$1 3000" },
];

/** The edited sources, by path. Throws if an edit no longer fits, so that none can lapse unnoticed. */
function applyEdits(edits: readonly Edit[]): Map<string, string> {
  const sources = new Map<string, string>();
  for (const { file, find, replace } of edits) {
    const path = join(ROOT, file);
    const source = sources.get(path) ?? readFileSync(path, "utf8");
    const edited = source.replace(find, replace);
    if (edited === source) throw new Error(`${file} no longer has ${find}. Bring the simulator's edit up to date.`);
    sources.set(path, edited);
  }
  return sources;
}

/** Bundles the simulator with the product, and loads that copy. */
export async function loadSimulator(edits: readonly Edit[] = []): Promise<typeof runSeed> {
  const sources = applyEdits([...SHORTER, ...edits]);
  const plugin: Plugin = {
    name: "edits",
    setup: (bundler) =>
      bundler.onLoad({ filter: /core[\\/].*\.ts$/ }, ({ path }) =>
        sources.has(path) ? { contents: sources.get(path) as string, loader: "ts" } : undefined,
      ),
  };
  const { outputFiles } = await build({
    entryPoints: [join(import.meta.dirname, "seed.ts")],
    absWorkingDir: ROOT,
    bundle: true,
    write: false,
    platform: "node",
    format: "cjs",
    target: "esnext",
    plugins: [plugin],
  });
  const module = { exports: {} as { runSeed: typeof runSeed } };
  const load = compileFunction(outputFiles[0]?.text ?? "", ["module", "require"], { filename: "simulator.js" });
  load(module, createRequire(import.meta.url));
  return module.exports.runSeed;
}
