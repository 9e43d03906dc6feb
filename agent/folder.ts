import { mkdir, readFile, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { toUtf8 } from "../core/bytes.ts";
import { DifsError, hasCode, messageOf } from "../core/errors.ts";
import { checkFormat } from "../core/formats.ts";
import { databaseFormat } from "../core/storage.ts";
import { errnoOf, replaceFile, syncFolder } from "./files.ts";
import { isBusy, peekSqlite } from "./sqlite.ts";

/** Who this folder is. */
export interface Identity {
  format: number;
  name: string;
  cluster: string;
  /** The cluster's public key, in base64url. */
  publicKey: string;
  credential: string;
}

const IDENTITY = "identity.json";
const DATABASE = "ledger.sqlite";

async function readIdentity(folder: string): Promise<Identity | undefined> {
  const path = join(folder, IDENTITY);
  let identity: Identity;
  try {
    identity = JSON.parse(await readFile(path, "utf8")) as Identity;
  } catch (error) {
    if (errnoOf(error) === "ENOENT") return undefined;
    throw new DifsError(
      "bad-request",
      `${path} cannot be read: ${messageOf(error)}. Remove it and start with a join token; the data is kept.`,
    );
  }
  checkFormat(`The folder ${folder}`, identity?.format);
  return identity;
}

/** Comes first, because even the lock is a write. Any other fault shows when the file is opened in earnest. */
async function refuseNewer(folder: string): Promise<void> {
  const database = join(folder, DATABASE);
  for (const check of [
    () => readIdentity(folder),
    () => peekSqlite(database, (sql) => databaseFormat(sql, `The database ${database}`)),
  ]) {
    try {
      await check();
    } catch (error) {
      if (hasCode(error, "wrong-format")) throw error;
    }
  }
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
    await refuseNewer(path);
    try {
      const created = await mkdir(path, { recursive: true, mode: 0o700 });
      // `created` is the topmost new folder.
      for (let made = path; created && made.length >= created.length; made = dirname(made))
        await syncFolder(dirname(made));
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
    return join(this.path, DATABASE);
  }

  get #identityPath(): string {
    return join(this.path, IDENTITY);
  }

  identity(): Promise<Identity | undefined> {
    return readIdentity(this.path);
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
