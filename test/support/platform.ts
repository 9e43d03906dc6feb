import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/build/bundles.ts";

const read = (path: string): string => readFileSync(join(ROOT, path), "utf8");

/** What Cloudflare enforces on the Workers Paid plan, with this project's wrangler.toml. */
export const PLATFORM = {
  subrequests: Number(/^subrequests = (\S+)/m.exec(read("wrangler.toml"))?.[1]?.replaceAll("_", "")),
  connections: 6,
  /** Documented as 32, and reported to be half that between Durable Objects. */
  depth: 16,
  memoryBytes: 128_000_000,
  messageBytes: 32 * 1024 * 1024,
  rowBytes: 2_000_000,
  parameters: 100,
  requestBytes: 100_000_000,
} as const;

/** The cells of the table in a page of the docs whose first heading is `heading`. */
export function docsTable(page: string, heading: string): string[][] {
  const table = read(`docs/${page}`)
    .split("\n\n")
    .find((block) => block.startsWith(`| ${heading} |`));
  if (!table) throw new Error(`docs/${page} has no table headed ${heading}.`);
  return table
    .trim()
    .split("\n")
    .slice(2)
    .map((row) => row.slice(2, -2).split(" | "));
}
