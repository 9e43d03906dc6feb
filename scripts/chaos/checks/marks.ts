import { type Operation, ofType } from "../history.ts";

export interface Sighting {
  name: string;
  version: number;
  size: number;
  by: Operation;
}

function sightingsIn(by: Operation): Omit<Sighting, "by">[] {
  if (by.type === "put" && by.result) return [{ name: by.name, version: by.result.version, size: by.size }];
  if (by.type === "versions") return (by.result ?? []).map((stored) => ({ name: by.name, ...stored }));
  if (by.type === "list") return by.result?.objects ?? [];
  if (by.type !== "read" || !by.result) return [];
  const size = by.result.size ?? (by.outcome === "ok" ? by.result.received : undefined);
  return size === undefined ? [] : [{ name: by.name, version: by.result.version, size }];
}

/** Each time that a client was told a version's size, which says which put made it. Puts come first. */
export function sightings(history: readonly Operation[]): Sighting[] {
  const ordered = [...ofType(history, "put"), ...history.filter(({ type }) => type !== "put")];
  return ordered.flatMap((by) => sightingsIn(by).map((seen) => ({ ...seen, by })));
}

/** By name, then by version. */
export type Sizes = Map<string, Map<number, number>>;

export function sizesOf(history: readonly Operation[]): Sizes {
  const sizes: Sizes = new Map();
  for (const { name, version, size } of sightings(history).reverse())
    sizes.set(name, (sizes.get(name) ?? new Map<number, number>()).set(version, size));
  return sizes;
}
