/** Each check is shown a sound history or disk, and then doctored ones that it must refuse. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { describe, expect, onTestFinished, test } from "vitest";
import { checkBodies } from "../../scripts/chaos/checks/bodies.ts";
import { checkCopies, checkDigests, checkLeaks } from "../../scripts/chaos/checks/disks.ts";
import { checkLog } from "../../scripts/chaos/checks/log.ts";
import { checkNames } from "../../scripts/chaos/checks/names.ts";
import { checkOutcomes, checkQuota } from "../../scripts/chaos/checks/outcomes.ts";
import { contentOf } from "../../scripts/chaos/content.ts";
import { sha256 } from "../support/random.ts";

describe("a history", () => {
  const body = (name, version, size, received = size) => {
    return { version, size, offset: 0, length: null, received, sha256: sha256(contentOf(name, size, received)) };
  };
  const put = (name, size, more) => ({ type: "put", name, size, conditions: {}, ...more });
  const read = (name, more) => ({ type: "read", name, version: null, fresh: true, ...more });

  /** One operation after another. */
  function sound() {
    const entries = [
      { glsn: 1, op: "put", name: "/a", version: 10 },
      { glsn: 2, op: "put", name: "/b", version: 15 },
      { glsn: 3, op: "put", name: "/a", version: 20 },
      { glsn: 4, op: "delete", name: "/a", version: 20 },
    ];
    const steps = {
      first: put("/a", 100, { key: "k", result: { glsn: 1, version: 10 } }),
      other: put("/b", 50, { result: { glsn: 2, version: 15 } }),
      repeat: put("/a", 100, { key: "k", result: { glsn: 1, version: 10 } }),
      doubtful: put("/a", 200, { outcome: "no-answer" }),
      lost: put("/a", 300, { outcome: "outcome-unknown" }),
      get: read("/a", { result: body("/a", 20, 200) }),
      broken: read("/a", { outcome: "no-answer", result: body("/a", 20, 200, 70) }),
      remove: { type: "delete", name: "/a", version: 20, conditions: {}, result: { glsn: 4 } },
      after: read("/a", { result: body("/a", 10, 100) }),
      cached: read("/b", { fresh: false, result: { ...body("/b", 15, 50), size: null } }),
      list: {
        type: "list",
        prefix: "/a",
        result: { glsn: 4, objects: [{ name: "/a", version: 10, size: 100, glsn: 1 }] },
      },
      log: { type: "log", from: 1, result: { highest: 4, next: 5, entries } },
    };
    for (const [index, step] of Object.values(steps).entries())
      Object.assign(step, { kind: step.type, start: 2 * index, end: 2 * index + 1, outcome: step.outcome ?? "ok" });
    return steps;
  }

  const findings = (steps) =>
    [checkOutcomes, checkBodies, checkNames, checkLog].flatMap((check) => [...check(Object.values(steps))]).join("\n");
  const set = Object.assign;

  test("that is sound passes", () => expect(findings(sound())).toBe(""));

  test.for([
    ["a stale read", "not linearizable", (h) => set(h.after, { result: body("/a", 20, 200) })],
    ["a lost write", "not linearizable", (h) => set(h.after, { outcome: "not-found", result: undefined })],
    ["a broken condition", "not linearizable", (h) => set(h.doubtful, { conditions: { ifNoneMatch: "*" } })],
    ["a false 404 over NDN", "was not found", (h) => set(h.cached, { outcome: "not-found", result: undefined })],
    ["wrong bytes", "Wrong bytes", (h) => set(h.get.result, { sha256: sha256(contentOf("/b", 200)) })],
    ["wrong bytes before a break", "Wrong bytes", (h) => set(h.broken.result, { offset: 1 })],
    ["a short body", "short and clean", (h) => set(h.broken, { outcome: "ok" })],
    ["a short body of unstated size", "short and clean", (h) => set(h.cached.result, { received: 49 })],
    ["another version", "Another version", (h) => set(h.get, { version: 10 })],
    ["a version that changes", "two sizes", (h) => set(h.after, { result: body("/a", 10, 300) })],
    ["a refused write that shows", "No put can have made", (h) => set(h.doubtful, { outcome: "too-few-agents" })],
    ["a gap in a page", "page of the log has a gap", (h) => h.log.result.entries.splice(2, 1)],
    ["a log that ends early", "gap at GLSN 5", (h) => set(h.log.result, { highest: 5 })],
    ["another entry under a GLSN", "not in the log under", (h) => set(h.log.result.entries[1], { version: 16 })],
    ["a repeat that is applied again", "another GLSN", (h) => set(h.repeat.result, { glsn: 3 })],
    [
      "an entry that appears twice",
      "No write explains GLSN 5",
      (h) => set(h.log.result, { highest: 5, next: 6 }).entries.push({ ...h.log.result.entries[1], glsn: 5 }),
    ],
    [
      "pages that disagree",
      "went to two changes",
      (h) => set(h, { again: structuredClone(h.log) }).again.result.entries.map((entry) => set(entry, { name: "/c" })),
    ],
    ["GLSNs against real time", "real-time order", (h) => set(h.other, { start: -2, end: -1 })],
    ["a stale listing", "real-time order", (h) => set(h.list.result, { glsn: 2 })],
    ["a listing that lacks a name", "listing is not", (h) => set(h.list, { prefix: "/" })],
    ["a 500", "No fault explains", (h) => set(h.lost, { outcome: "internal" })],
    ["a failed checksum", "No fault explains", (h) => set(h.broken, { outcome: "digest-mismatch" })],
  ])("with %s fails", ([, finding, doctor]) => {
    const steps = sound();
    doctor(steps);
    expect(findings(steps)).toContain(finding);
  });

  test("with too few successes, in all or of one kind, fails", () => {
    const history = Object.values(sound());
    expect([...checkQuota(history, ["put", "read"], 0.01)]).toEqual([]);
    expect([...checkQuota(history, ["put", "read"], 1)]).toEqual([expect.stringContaining("of any kind")]);
    expect([...checkQuota(history, ["put", "insert"], 0.01)]).toEqual([expect.stringContaining('"insert"')]);
  });
});

describe("disks", () => {
  const needed = { extents: new Map([["aa", { size: 5, sha256: sha256(Buffer.from("bytes")) }]]), glsns: new Set([7]) };
  const file = ({ dir }, id = "aa") => join(dir, "extents", `0-${id}-5`);
  const run = ({ dir }, sql) => {
    using ledger = new DatabaseSync(join(dir, "ledger.sqlite"));
    ledger.exec(`PRAGMA synchronous = OFF; ${sql}`);
  };

  /** Three hold everything, and the fourth nothing. */
  function sound() {
    const root = mkdtempSync(join(tmpdir(), "difs-disks-"));
    onTestFinished(() => rmSync(root, { recursive: true }));
    return ["a", "b", "c", "d"].map((name) => {
      const disk = { dir: join(root, name) };
      for (const folder of ["extents", "incoming"]) mkdirSync(join(disk.dir, folder), { recursive: true });
      run(disk, "CREATE TABLE rows_r1 (kind, glsn)");
      if (name === "d") return disk;
      run(disk, "INSERT INTO rows_r1 VALUES ('put', 7)");
      writeFileSync(file(disk), "header bytes");
      return disk;
    });
  }

  const findings = (disks) => [checkCopies, checkDigests, checkLeaks].flatMap((check) => [...check(disks, needed)]);

  test("that are sound pass", () => expect(findings(sound())).toEqual([]));

  test.for([
    ["a missing copy", "has 2 copies", ([a]) => rmSync(file(a))],
    ["a surplus copy", "has 4 copies", (disks) => writeFileSync(file(disks[3]), "header bytes")],
    ["a damaged copy", "is damaged", ([a]) => writeFileSync(file(a), "header bytez")],
    ["an orphan", "No version needs", ([a]) => writeFileSync(file(a, "bb"), "")],
    ["a half-written file", "temporary file", ([a]) => writeFileSync(join(a.dir, "incoming", "x"), "")],
    ["a mirror that lacks a put", "in 2 mirrors", ([a]) => run(a, "DELETE FROM rows_r1")],
    ["a mirror that keeps a deleted put", "still mirrors", ([a]) => run(a, "INSERT INTO rows_r1 VALUES ('put', 3)")],
  ])("with %s fail", ([, finding, doctor]) => {
    const disks = sound();
    doctor(disks);
    expect(findings(disks)).toEqual([expect.stringContaining(finding)]);
  });
});
