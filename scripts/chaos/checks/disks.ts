/** Compares the agents' folders with what the undeleted versions need. It asks the disks, and not the edge. */
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { errnoOf } from "../../../agent/files.ts";
import { extentFiles, idOfFile } from "../../../test/support/disks.ts";
import { sha256 } from "../../../test/support/random.ts";
import { COPIES } from "../tuning.ts";

export interface Needed {
  extents: Map<string, { size: number; sha256: string }>;
  /** Of the versions' puts. */
  glsns: Set<number>;
}

type Disks = readonly { dir: string }[];

/** The GLSNs of the puts in an agent's mirrors. */
function mirroredPuts({ dir }: Disks[number]): Set<number> {
  using ledger = new DatabaseSync(join(dir, "ledger.sqlite"), { readOnly: true, timeout: 10_000 });
  ledger.exec("BEGIN");
  const tables = ledger.prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name GLOB 'rows_*'").all();
  const rows = tables.flatMap(({ name }) => ledger.prepare(`SELECT glsn FROM "${name}" WHERE kind = 'put'`).all());
  return new Set(rows.map(({ glsn }) => glsn as number));
}

/** Every extent and every put is on exactly `COPIES` disks. */
export function* checkCopies(disks: Disks, { extents, glsns }: Needed): Generator<string> {
  const files = Map.groupBy(disks.flatMap(extentFiles), idOfFile);
  for (const id of extents.keys()) {
    const count = files.get(id)?.length ?? 0;
    if (count !== COPIES) yield `Extent ${id} has ${count} copies.`;
  }
  const mirrors = disks.map(mirroredPuts);
  for (const glsn of glsns) {
    const count = mirrors.filter((puts) => puts.has(glsn)).length;
    if (count !== COPIES) yield `The put with GLSN ${glsn} is in ${count} mirrors.`;
  }
}

/** An extent's bytes end its file. */
export function* checkDigests(disks: Disks, { extents }: Needed): Generator<string> {
  for (const path of disks.flatMap(extentFiles)) {
    const extent = extents.get(idOfFile(path));
    try {
      if (extent && sha256(readFileSync(path).subarray(-extent.size)) !== extent.sha256) yield `${path} is damaged.`;
    } catch (error) {
      if (errnoOf(error) !== "ENOENT") throw error;
      yield `${path} is being moved.`;
    }
  }
}

export function strayFiles(disks: Disks, { extents }: Needed): string[] {
  return disks.flatMap(extentFiles).filter((path) => !extents.has(idOfFile(path)));
}

export function* checkLeaks(disks: Disks, needed: Needed): Generator<string> {
  for (const path of strayFiles(disks, needed)) yield `No version needs ${path}.`;
  for (const disk of disks) {
    const { dir } = disk;
    const drafts = readdirSync(dir).filter((name) => name.endsWith(".tmp"));
    for (const name of [...drafts, ...readdirSync(join(dir, "incoming"))])
      yield `${basename(dir)} keeps the temporary file ${name}.`;
    for (const glsn of mirroredPuts(disk))
      if (!needed.glsns.has(glsn)) yield `${basename(dir)} still mirrors the deleted put with GLSN ${glsn}.`;
  }
}
