import { DifsError } from "./errors.ts";
import { FORMAT } from "./limits.ts";
import type { Sql } from "./runtime.ts";

export function newerFormat(what: string, found: unknown): DifsError {
  return new DifsError(
    "wrong-format",
    `${what} is in format ${String(found)}, and this release reads format ${FORMAT}. Nothing was changed. Upgrade DIFS Edge.`,
  );
}

/** Creates the tables of an empty database. Refuses, untouched, one from a newer release. */
export function openDatabase(sql: Sql, what: string, schema: string): void {
  if (sql.all("SELECT 1 FROM sqlite_master WHERE name = 'cells'").length > 0) {
    const format = new Cell<number>(sql, "format", 0).value;
    if (format !== FORMAT) throw newerFormat(what, format);
    return;
  }
  sql.transaction(() => {
    sql.script(`CREATE TABLE cells (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID; ${schema}`);
    new Cell<number>(sql, "format", 0).set(FORMAT);
  });
}

/** One stored JSON value, read once and written through. */
export class Cell<T> {
  readonly #sql: Sql;
  readonly #key: string;
  readonly #initial: T;
  #value: T;

  constructor(sql: Sql, key: string, initial: T) {
    this.#sql = sql;
    this.#key = key;
    this.#initial = initial;
    this.#value = initial;
    this.reload();
  }

  get value(): T {
    return this.#value;
  }

  set(value: T): void {
    this.#sql.run(
      "INSERT INTO cells VALUES (?, ?) ON CONFLICT DO UPDATE SET json = excluded.json",
      this.#key,
      JSON.stringify(value),
    );
    this.#value = value;
  }

  patch(changes: Partial<T>): void {
    this.set({ ...this.#value, ...changes });
  }

  /** After a rollback. */
  reload(): void {
    const [row] = this.#sql.all<{ json: string }>("SELECT json FROM cells WHERE key = ?", this.#key);
    this.#value = row ? (JSON.parse(row.json) as T) : this.#initial;
  }
}
