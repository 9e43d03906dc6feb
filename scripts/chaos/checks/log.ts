import { type Change, describe, inDoubt, type Of, type Operation, ofType } from "../history.ts";
import { sizesOf } from "./marks.ts";

const text = ({ op, name, version }: Omit<Change, "glsn">): string => `${op} ${name} ${version ?? "(all)"}`;

/** The log as clients read it, in order. */
export function logOf(history: readonly Operation[]): Change[] {
  const entries = ofType(history, "log").flatMap(({ result }) => result?.entries ?? []);
  return [...new Map(entries.map((entry) => [entry.glsn, entry])).values()].sort((a, b) => a.glsn - b.glsn);
}

/** Each name's undeleted puts as of a GLSN, oldest first. */
export function liveAt(log: readonly Change[], glsn: number = Infinity): Map<string, Change[]> {
  const live = new Map<string, Change[]>();
  for (const entry of log.filter((candidate) => candidate.glsn <= glsn)) {
    const before = live.get(entry.name) ?? [];
    const spared = ({ version }: Change): boolean => entry.version !== null && version !== entry.version;
    live.set(entry.name, entry.op === "put" ? [...before, entry] : before.filter(spared));
  }
  return live;
}

/** The GLSN that an answer shows to have been given out. */
function glsnIn(operation: Operation): number | undefined {
  if (operation.type === "log") return operation.result?.highest;
  return operation.type === "read" || operation.type === "versions" ? undefined : operation.result?.glsn;
}

function* checkPages(history: readonly Operation[], log: ReadonlyMap<number, Change>): Generator<string> {
  for (const page of ofType(history, "log")) {
    if (!page.result) continue;
    const { entries, next } = page.result;
    if (entries.length !== next - page.from || entries.some(({ glsn }, index) => glsn !== page.from + index))
      yield `A page of the log has a gap: ${describe(page)}`;
    for (const entry of entries)
      if (text(entry) !== text(log.get(entry.glsn) as Change)) yield `GLSN ${entry.glsn} went to two changes.`;
  }
  const highest = history.reduce((most, operation) => Math.max(most, glsnIn(operation) ?? 0), 0);
  for (let glsn = 1; glsn <= highest; glsn++) if (!log.has(glsn)) yield `The log has a gap at GLSN ${glsn}.`;
}

/** Each acknowledged write is one entry, and each other entry is one write that was left in doubt. */
function* checkEntries(history: readonly Operation[], log: ReadonlyMap<number, Change>): Generator<string> {
  const unclaimed = new Map(log);
  const doubtful: Of<"put" | "delete">[] = [];
  const requests = Map.groupBy(ofType(history, "put", "delete"), (write) =>
    write.key ? `${write.name} ${write.key}` : write,
  );
  for (const attempts of requests.values()) {
    const write = attempts.find(({ result }) => result);
    if (!write?.result) {
      doubtful.push(...attempts.filter(inDoubt).slice(0, 1));
      continue;
    }
    const { glsn } = write.result;
    const version = write.type === "put" ? (write.result as { version?: number }).version : write.version;
    const entry = unclaimed.get(glsn);
    if (!entry || text(entry) !== text({ op: write.type, name: write.name, version: version ?? null }))
      yield `An acknowledged write is not in the log under its GLSN: ${describe(write)}`;
    if (attempts.some(({ result }) => result && result.glsn !== glsn))
      yield `A repeat got another GLSN: ${describe(write)}`;
    unclaimed.delete(glsn);
  }

  const sizes = sizesOf(history);
  const sizeOf = ({ name, version }: Change): number | undefined => sizes.get(name)?.get(version ?? -1);
  // Entries that only one write can explain choose first.
  for (const entry of [...unclaimed.values()].sort((a, b) => (sizeOf(b) ?? 0) - (sizeOf(a) ?? 0))) {
    const index = doubtful.findIndex(
      (write) =>
        write.name === entry.name &&
        write.type === entry.op &&
        (write.type === "put" ? write.size === (sizeOf(entry) ?? write.size) : write.version === entry.version),
    );
    if (index < 0) yield `No write explains GLSN ${entry.glsn}, ${text(entry)}.`;
    else doubtful.splice(index, 1);
  }
}

/** A write's GLSN is above, and a snapshot's at least, every one that was told to anyone before it began. */
function* checkRealTime(history: readonly Operation[]): Generator<string> {
  const firstSent = new Map<string, number>();
  const startOf = (operation: Operation): number =>
    "key" in operation && operation.key
      ? (firstSent.get(`${operation.name} ${operation.key}`) as number)
      : operation.start;
  for (const { name, key, start } of ofType(history, "put", "delete").toSorted((a, b) => b.start - a.start))
    if (key) firstSent.set(`${name} ${key}`, start);

  const answered = history.filter((operation) => glsnIn(operation) !== undefined);
  const ended = answered.toSorted((a, b) => b.end - a.end);
  let floor = 0;
  for (const operation of answered.toSorted((a, b) => startOf(a) - startOf(b))) {
    while ((ended.at(-1)?.end ?? Infinity) < startOf(operation))
      floor = Math.max(floor, glsnIn(ended.pop() as Operation) as number);
    const least = operation.type === "put" || operation.type === "delete" ? floor + 1 : floor;
    if ((glsnIn(operation) as number) < least)
      yield `Out of real-time order, after GLSN ${floor}: ${describe(operation)}`;
  }
}

function* checkListings(history: readonly Operation[], log: readonly Change[]): Generator<string> {
  const line = ({ name, version, glsn }: Omit<Change, "op">): string => `${name} ${version} ${glsn}`;
  for (const listing of ofType(history, "list")) {
    if (!listing.result) continue;
    const current = [...liveAt(log, listing.result.glsn).values()].flatMap((puts) => puts.slice(-1));
    const expected = current.filter(({ name }) => name.startsWith(listing.prefix)).map(line);
    if (listing.result.objects.map(line).join() !== expected.sort().join())
      yield `A listing is not the log's state at its GLSN: ${describe(listing)}`;
  }
}

/** One gap-free log explains every acknowledgement, page and listing. */
export function* checkLog(history: readonly Operation[]): Generator<string> {
  const log = logOf(history);
  const byGlsn = new Map(log.map((entry) => [entry.glsn, entry]));
  yield* checkPages(history, byGlsn);
  yield* checkEntries(history, byGlsn);
  yield* checkRealTime(history);
  yield* checkListings(history, log);
}
