import { Name } from "@ndn/packet";
import type { LogEntry } from "../../../core/documents.ts";
import { pathOf } from "../../../core/names.ts";
import { contentOf, type Row } from "../../../core/stream/rows.ts";
import type { Cluster, Observer } from "../cluster/cluster.ts";
import { Violation } from "../world/world.ts";

const NOTICE_MS = 40_000;

export interface Committed extends Pick<LogEntry, "glsn" | "op" | "name" | "version"> {
  size: number;
  key: string;
  extents: string[];
}

/** The log of one generation, with nothing trimmed. It is `served` once the Manager has called it ready. */
interface Generation {
  log: Map<number, Committed>;
  served: boolean;
}

export function describeChange({ op, name, version }: Pick<LogEntry, "op" | "name" | "version">): string {
  return `${op} ${name} ${version ?? "(all)"}`;
}

/** The versions of each name that are left after `entries`, oldest first. */
export function replay(entries: readonly Committed[]): Map<string, Committed[]> {
  const live = new Map<string, Committed[]>();
  for (const entry of entries.toSorted((a, b) => a.glsn - b.glsn)) {
    const before = live.get(entry.name) ?? [];
    const spared = ({ version }: Committed): boolean => entry.version !== null && version !== entry.version;
    live.set(entry.name, entry.op === "put" ? [...before, entry] : before.filter(spared));
  }
  return live;
}

/** Reads each entry off its Range's disk as it commits, and so knows the whole log whatever is trimmed or lost later. */
export class Witness implements Observer {
  /** By the record's `generationVersion`, which also tells apart two attempts at one recovery. */
  readonly generations = new Map<number, Generation>();
  /** The highest trim point so far. */
  trimmed = 0;
  /** Told of an entry when it first commits, and not when it is moved or restored. */
  onCommit: (entry: Committed) => void = () => {};
  readonly #cluster: Cluster;
  readonly #streams = new Map<string, { generation: Generation; read: number }>();
  readonly #changes = new Map<number, string>();
  readonly #known = new Set<string>();
  #revision = 0;
  #forgotten: { highest: number; generation: number | undefined } = { highest: 0, generation: undefined };

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    cluster.observers.push(this);
  }

  /** The generation that is being served, if any. */
  get current(): number | undefined {
    const { state } = this.#cluster;
    return state?.state === "ready" ? state.record.generationVersion : undefined;
  }

  entries(generation: number): Committed[] {
    return [...(this.generations.get(generation)?.log.values() ?? [])];
  }

  /** The versions that must still be readable: those not deleted, and those deleted above the trim point. */
  kept(trimmed = this.trimmed): Committed[] {
    const generation = [...this.generations.values()].findLast(({ served }) => served);
    const counts = ({ op, glsn }: Committed): boolean => op === "put" || glsn <= trimmed;
    return [...replay([...(generation?.log.values() ?? [])].filter(counts)).values()].flat();
  }

  /** Someone has been told that `glsn` is this change. */
  claim(change: Pick<LogEntry, "glsn" | "op" | "name" | "version">): void {
    const text = describeChange(change);
    const earlier = this.#changes.get(change.glsn) ?? text;
    if (earlier !== text)
      this.misnumbered(change.glsn, "glsn-reused", `GLSN ${change.glsn} is "${earlier}" and "${text}".`);
    this.#changes.set(change.glsn, text);
  }

  /** Call it just before the Manager's storage is rolled back. */
  forgetCuts(): void {
    const { manager } = this.#cluster;
    const [last] = manager.disk.peek<{ glsn: number }>("SELECT max(glsn + count - 1) AS glsn FROM cuts");
    const highest = Math.max(last?.glsn ?? 0, manager.disk.cell<number>("highest") ?? 0);
    this.#forgotten = { highest, generation: this.current };
  }

  /** A Manager that is rolled back may give out again what it has forgotten, before anyone shows it that. It must then stop. */
  misnumbered(glsn: number, rule: string, detail: string): void {
    const { world } = this.#cluster;
    const { highest, generation } = this.#forgotten;
    if (glsn > highest) {
      world.fail(rule, detail);
      return;
    }
    world.concede(async () => {
      world.note("GLSN given again after a rollback", detail);
      for (let waitedMs = 0; this.current === generation; waitedMs += 500) {
        if (waitedMs > NOTICE_MS) throw new Violation("rollback-unnoticed", detail);
        await world.sleep(500);
      }
    });
  }

  managerWrote(): void {
    const { state } = this.#cluster;
    if (!state || state.revision === this.#revision) return;
    this.#revision = state.revision;
    const { record } = state;
    this.trimmed = Math.max(this.trimmed, record.trimmed);
    const generation = this.generations.get(record.generationVersion) ?? { log: new Map(), served: false };
    this.generations.set(record.generationVersion, generation);
    for (const stream of Object.keys(record.streams))
      if (!this.#streams.has(stream)) this.#streams.set(stream, { generation, read: 0 });
    if (state.state !== "ready" || generation.served) return;
    generation.served = true;
    for (const entry of generation.log.values()) this.claim(entry);
  }

  rangeWrote(stream: string): void {
    const place = this.#streams.get(stream);
    const { disk } = this.#cluster.range(stream);
    if (!disk.touched.has("progress")) return;
    const committed = disk.cell<{ committed: number }>("progress")?.committed ?? 0;
    if (!place || committed === place.read) return;
    const { generation, read } = place;
    place.read = committed;
    const query = "SELECT * FROM rows WHERE llsn > ? AND llsn <= ? AND +glsn IS NOT NULL";
    for (const row of disk.peek<Row>(query, read, committed)) {
      const entry = this.#entryOf(stream, row);
      generation.log.set(entry.glsn, entry);
      if (generation.served) this.claim(entry);
      const identity = `${entry.name} ${entry.key} ${row.at}`;
      if (!this.#known.has(identity) && generation.served) this.onCommit(entry);
      this.#known.add(identity);
    }
  }

  agentAdded(): void {}

  #entryOf(stream: string, row: Row): Committed {
    const content = contentOf<"put" | "delete">(row);
    const common = { glsn: row.glsn as number, name: pathOf(new Name(row.name)), key: content.key };
    if (content.kind === "delete") return { ...common, op: "delete", version: content.version, size: 0, extents: [] };
    const { version, size, layout } = content.manifest;
    const { disk } = this.#cluster.range(stream);
    const extents = content.extents ?? disk.peek<{ id: string }>("SELECT id FROM extents WHERE layout = ?", layout);
    return { ...common, op: "put", version, size, extents: extents.map(({ id }) => id) };
  }
}
