import { sha256 } from "../../../test/support/random.ts";
import { contentOf } from "../content.ts";
import { describe, inDoubt, type Operation, ofType } from "../history.ts";
import { sightings, sizesOf } from "./marks.ts";

/** Each version is one put's, and every byte that was served, even by a download that broke off, is that put's. */
export function* checkBodies(history: readonly Operation[]): Generator<string> {
  const sizes = sizesOf(history);
  const possible = ofType(history, "put").filter((put) => put.result || inDoubt(put));
  const made = new Set(possible.map(({ name, size }) => `${name} ${size}`));
  for (const { name, version, size, by } of sightings(history)) {
    if (sizes.get(name)?.get(version) !== size) yield `Version ${version} of ${name} has two sizes: ${describe(by)}`;
    else if (!made.has(`${name} ${size}`)) yield `No put can have made version ${version} of ${name}: ${describe(by)}`;
  }

  const digests = new Map<string, string>();
  const digestOf = (name: string, size: number, start: number, end: number): string => {
    const key = [name, size, start, end].join();
    if (!digests.has(key)) digests.set(key, sha256(contentOf(name, size, end).subarray(start)));
    return digests.get(key) as string;
  };
  for (const read of ofType(history, "read")) {
    if (!read.result) continue;
    const { name } = read;
    const { version, offset, length, received } = read.result;
    const size = sizes.get(name)?.get(version);
    const candidates = size === undefined ? possible.filter((put) => put.name === name).map((put) => put.size) : [size];
    const fits = (whole: number): boolean => digestOf(name, whole, offset, offset + received) === read.result?.sha256;
    if (version !== (read.version ?? version)) yield `Another version was served: ${describe(read)}`;
    else if (read.outcome === "ok" && received !== (length ?? size))
      yield `A body ended short and clean: ${describe(read)}`;
    else if (received > 0 && !candidates.some(fits)) yield `Wrong bytes were served: ${describe(read)}`;
  }
}
