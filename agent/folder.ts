import { mkdir, readFile, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { toUtf8 } from "../core/bytes.ts";
import { DifsError, messageOf } from "../core/errors.ts";
import { FORMAT } from "../core/limits.ts";
import { newerFormat } from "../core/storage.ts";
import { errnoOf, replaceFile, syncFolder } from "./files.ts";
import { isBusy } from "./sqlite.ts";

/** Who this folder is. */
export interface Identity {
  format: number;
  name: string;
  cluster: string;
  /** The cluster's public key, in base64url. */
  publicKey: string;
  credential: string;
}

/** An agent's folder, locked for as long as its process lives. */
export class Folder {
  readonly path: string;
  readonly #lock: DatabaseSync;

  private constructor(path: string, lock: DatabaseSync) {
    this.path = path;
    this.#lock = lock;
  }

  /** The lock is SQLite's, and so the operating system's: it cannot outlive a killed process. */
  static async open(path: string): Promise<Folder> {
    try {
      const created = await mkdir(path, { recursive: true, mode: 0o700 });
      if (created) await syncFolder(dirname(created));
      const lock = new DatabaseSync(join(path, "lock"));
      lock.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
      return new Folder(path, lock);
    } catch (error) {
      if (isBusy(error))
        throw new DifsError("conflict", `The folder ${path} is locked: another agent is running in it.`);
      throw new DifsError("bad-request", `The folder ${path} cannot be used: ${messageOf(error)}`);
    }
  }

  get databasePath(): string {
    return join(this.path, "ledger.sqlite");
  }

  get #identityPath(): string {
    return join(this.path, "identity.json");
  }

  async identity(): Promise<Identity | undefined> {
    let identity: Identity;
    try {
      identity = JSON.parse(await readFile(this.#identityPath, "utf8")) as Identity;
    } catch (error) {
      if (errnoOf(error) === "ENOENT") return undefined;
      throw new DifsError(
        "bad-request",
        `${this.#identityPath} cannot be read: ${messageOf(error)}. Remove it and start with a join token; the data is kept.`,
      );
    }
    if (identity?.format !== FORMAT) throw newerFormat(`The folder ${this.path}`, identity?.format);
    return identity;
  }

  keepIdentity(identity: Identity): Promise<void> {
    return replaceFile(this.#identityPath, toUtf8(`${JSON.stringify(identity, null, 2)}\n`));
  }

  /** Removes the identity and the database, which must be closed. */
  async forget(): Promise<void> {
    const database = ["", "-wal", "-shm"].map((suffix) => this.databasePath + suffix);
    for (const file of [...database, join(this.path, "agent.key"), this.#identityPath]) await rm(file, { force: true });
  }

  close(): void {
    this.#lock.close();
  }
}
