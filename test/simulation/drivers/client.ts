import type { Conditions } from "../../../core/api/range.ts";
import { compareBytes, concat } from "../../../core/bytes.ts";
import { DifsError, type ErrorCode } from "../../../core/errors.ts";
import { LIMITS } from "../../../core/limits.ts";
import { nameFromPath } from "../../../core/names.ts";
import type { ByteSource } from "../../../core/store/cutter.ts";
import type { Directory } from "../../../core/store/directory.ts";
import { readLog } from "../../../core/store/feed.ts";
import { listObjects } from "../../../core/store/listing.ts";
import { versionsDocument } from "../../../core/store/manifests.ts";
import { StoredObject } from "../../../core/store/reader.ts";
import { deleteObject, putObject } from "../../../core/store/writes.ts";
import type { Snapshot } from "../checks/history.ts";
import type { Answer } from "../checks/linearizability.ts";
import type { Simulation } from "../simulation.ts";
import { describe } from "../world/describe.ts";
import { Random } from "../world/random.ts";

const EVERYTHING = [nameFromPath("/")];

/** A put's size decides its bytes. */
export type Write = { conditions?: Conditions; key?: string | undefined } & (
  | { kind: "put"; size: number }
  | { kind: "delete"; version: number | null }
);

/** How things stood when a key was first sent. */
interface FirstSending {
  at: number;
  highest: number;
}

export type Result<T> = { value: T; code?: undefined } | { value?: undefined; code: ErrorCode };

const contentFor = (size: number): Uint8Array => new Random(size).bytes(size);

/** Makes requests through one Gateway with the product's own code, and puts every answer on record. */
export class Client {
  readonly #simulation: Simulation;
  readonly #gateway: string;
  readonly #sendings = new Map<string, FirstSending>();
  #position: { from: number; generation: number } | undefined;

  constructor(simulation: Simulation, gateway: string) {
    this.#simulation = simulation;
    this.#gateway = gateway;
  }

  /** A Gateway that dies leaves the outcome unknown. */
  async request<T>(label: string, work: (directory: Directory) => Promise<T>): Promise<Result<T>> {
    const { cluster, world } = this.#simulation;
    world.trace?.(`>> ${this.#gateway} ${label}`);
    const result = await cluster.request(this.#gateway, work).then(
      (answer): Result<T> => answer ?? { code: "outcome-unknown" },
      (error: unknown) => {
        if (!(error instanceof DifsError)) throw error;
        world.trace?.(`   ${error.message}`);
        return { code: error.code };
      },
    );
    world.trace?.(`<< ${this.#gateway} ${label}: ${result.code ?? describe(result.value)}`);
    return result;
  }

  async write(name: string, write: Write): Promise<Result<{ glsn: number; version?: number }>> {
    const { world, history, witness } = this.#simulation;
    const { conditions = {}, key } = write;
    const start = world.step;
    const earlier = key === undefined ? undefined : this.#sendings.get(key);
    const first = earlier ?? { at: world.now, highest: history.highest };
    if (key !== undefined) this.#sendings.set(key, first);

    const options = { conditions, idempotencyKey: key, attributes: { contentType: "x" } };
    const result = await this.request<{ glsn: number; version?: number }>(`${name} ${describe(write)}`, (directory) =>
      write.kind === "put"
        ? putObject(directory, nameFromPath(name), sourceOf(contentFor(write.size)), options)
        : deleteObject(directory, nameFromPath(name), write.version, options),
    );

    const { value, code } = result;
    let answer: Answer | undefined;
    if (value) {
      answer = value.version ?? "deleted";
      const version = write.kind === "put" ? (value.version as number) : write.version;
      history.acknowledged({ glsn: value.glsn, op: write.kind, name, version }, first.highest);
    } else if (code === "precondition-failed" || (code === "not-found" && write.kind === "delete")) {
      answer = code;
    } else if (code === "idempotency-mismatch") {
      world.fail("idempotency", `The same request with key ${key} is taken for another.`);
    }
    world.note(value ? "write acknowledged" : `write ${code}`);
    // After any other error the write has no place in the history: it must never take effect.
    if (answer === undefined && code !== "outcome-unknown") return result;
    const forgettable = witness.trimmed > first.highest || world.now - first.at > LIMITS.retryMs;
    const mayRepeat = earlier !== undefined && (forgettable || answer === undefined);
    history.record(name, { ...write, conditions, key, mayRepeat, answer, start, end: world.step });
    return result;
  }

  /** Returns the version, if all its bytes arrived. */
  async get(name: string, version: number | null = null): Promise<Result<number>> {
    const { world } = this.#simulation;
    const record = this.#reading(name);
    const result = await this.request(`get ${name} ${describe(version)}`, async (directory) => {
      const object = await StoredObject.open(directory, nameFromPath(name), version);
      const { size, version: found } = object.manifest;
      record({ kind: "get", version, answer: found });
      const chunks = await Array.fromAsync(object.read(0, size));
      if (compareBytes(concat(chunks), contentFor(size)) !== 0)
        world.fail("wrong-bytes", `Version ${found} of ${name}.`);
      return found;
    });
    if (result.code === "not-found") record({ kind: "get", version, answer: "not-found" });
    return result;
  }

  async versions(name: string): Promise<Result<number[]>> {
    const record = this.#reading(name);
    const result = await this.request(`versions ${name}`, async (directory) =>
      (await versionsDocument(directory, nameFromPath(name), 1000)).versions.map(({ version }) => version),
    );
    if (result.code && result.code !== "not-found") return result;
    record({ kind: "versions", answer: result.value ?? [] });
    return { value: result.value ?? [] };
  }

  /** Pages through a listing, pausing between the pages. */
  async list(options: { limit: number; delimiter: string; at?: number; pauseMs?: number }): Promise<Result<number>> {
    const { world, history, witness } = this.#simulation;
    const { limit, delimiter, at, pauseMs = 0 } = options;
    const trusted = this.#simulation.readsCount();
    const floor = at === undefined ? history.highest : 0;
    const generation = witness.current;
    const snapshot: Snapshot = { generation: generation ?? 0, glsn: 0, delimiter, objects: [], prefixes: [] };
    for (let cursor: string | undefined; ; ) {
      const { value: page, code } = await this.request(`list ${describe(options)}`, (directory) =>
        listObjects(directory, { prefix: "/", delimiter, limit, cursor, at, readable: EVERYTHING }),
      );
      if (!page) return { code };
      snapshot.glsn = page.glsn;
      snapshot.objects.push(...page.objects);
      snapshot.prefixes.push(...page.prefixes);
      if (page.cursor === null) break;
      cursor = page.cursor;
      await world.sleep(pauseMs);
    }
    if (trusted() && generation !== undefined && generation === witness.current) history.listed(snapshot, floor);
    return { value: snapshot.glsn };
  }

  /** Reads the feed's next page, or starts again if its place is gone. Returns whether it has caught up. */
  async follow(limit: number): Promise<Result<boolean>> {
    const { history, witness, cluster } = this.#simulation;
    const trusted = this.#simulation.readsCount();
    const [floor, generation, position] = [history.highest, witness.current, this.#position];
    const { value: page, code } = await this.request(`log ${describe(position ?? {})}`, (directory) =>
      readLog(directory, { ...position, limit, readable: EVERYTHING }),
    );
    if (code === "trimmed" || code === "old-generation") this.#position = undefined;
    if (!page) return { code };
    const base = cluster.state?.record.generationBase ?? 0;
    if (trusted() && generation !== undefined && generation === witness.current)
      history.followed(page, position?.from ?? page.trimmed + 1, generation, base, floor);
    this.#position = { from: page.next, generation: page.generation };
    return { value: page.next > page.highest };
  }

  /** Starts a read of `name`, and returns the function that puts its answer on record. */
  #reading(name: string): (read: ReadAnswer) => void {
    const { world, history } = this.#simulation;
    const trusted = this.#simulation.readsCount();
    const start = world.step;
    return (read) => trusted() && history.record(name, { ...read, start, end: world.step });
  }
}

type ReadAnswer =
  { kind: "get"; version: number | null; answer: number | "not-found" } | { kind: "versions"; answer: number[] };

function sourceOf(bytes: Uint8Array): ByteSource {
  let offset = 0;
  return {
    length: bytes.length,
    read: async (most) => {
      if (offset >= bytes.length) return null;
      offset += most;
      return bytes.subarray(offset - most, offset);
    },
  };
}
