import type { RowBatch } from "../api/agent.ts";
import { DifsError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Sql } from "../runtime.ts";
import { contentOf, type Row, type RowKind } from "./rows.ts";

const COLUMNS = "llsn, kind, name, hash, at, glsn, body";

/** FNV-1a over the part of a row that never changes. */
export function rowChecksum({ llsn, kind, name, hash, at, body }: Row): number {
  let sum = 0x811c9dc5 ^ llsn ^ hash ^ at ^ kind.length ^ (kind.charCodeAt(1) << 8);
  for (const bytes of [name, body])
    for (let i = 0; i < bytes.length; i++) sum = Math.imul(sum ^ (bytes[i] as number), 0x01000193);
  return sum >>> 0;
}

/** The GLSN is added, so that stamping can keep the sum right. SQLite itself does not notice a flipped bit. */
function checksum(row: Row): number {
  return rowChecksum(row) + (row.glsn ?? 0);
}

/** A stream's rows in SQLite, on a Range or on a mirror. */
export class RowTable {
  readonly #sql: Sql;
  readonly #table: string;

  /** `table` goes into SQL as it is. */
  constructor(sql: Sql, table: string) {
    this.#sql = sql;
    this.#table = table;
  }

  static schema(table: string): string {
    return `CREATE TABLE ${table} (
      llsn INTEGER PRIMARY KEY, kind TEXT NOT NULL, name BLOB NOT NULL, hash INTEGER NOT NULL,
      at INTEGER NOT NULL, glsn INTEGER, body BLOB NOT NULL, sum INTEGER NOT NULL
    );`;
  }

  get(llsn: number): Row | undefined {
    return this.#sql.all<Row>(`SELECT ${COLUMNS} FROM ${this.#table} WHERE llsn = ?`, llsn)[0];
  }

  insert(row: Row): void {
    const { llsn, kind, name, hash, at, glsn, body } = row;
    this.#sql.run(
      `INSERT OR REPLACE INTO ${this.#table} VALUES (?, ?, ?, ?, ?, ?, ?, ?)`,
      llsn,
      kind,
      name,
      hash,
      at,
      glsn,
      body,
      checksum(row),
    );
  }

  stamp(llsn: number, glsn: number): void {
    this.#sql.run(
      `UPDATE ${this.#table} SET glsn = ?, sum = sum - coalesce(glsn, 0) + ? WHERE llsn = ?`,
      glsn,
      glsn,
      llsn,
    );
  }

  /** The GLSN of the last entry up to `through` that has one, or 0. */
  lastGlsn(through: number): number {
    const query = `SELECT glsn FROM ${this.#table} WHERE llsn <= ? AND glsn IS NOT NULL ORDER BY llsn DESC LIMIT 1`;
    return this.#sql.all<{ glsn: number }>(query, through)[0]?.glsn ?? 0;
  }

  remove(llsns: readonly number[]): void {
    this.#sql.run(`DELETE FROM ${this.#table} WHERE llsn IN (SELECT value FROM json_each(?))`, JSON.stringify(llsns));
  }

  /** The rows after a point: the one copy that serves mirrors, moves and recovery. Stops early to fit one message. */
  after(after: number, through: number, mostRows: number = LIMITS.batchRows): RowBatch {
    const sizes = this.#sql.all<{ llsn: number; bytes: number }>(
      `SELECT llsn, length(body) + length(name) AS bytes FROM ${this.#table} WHERE llsn > ? AND llsn <= ? ORDER BY llsn LIMIT ?`,
      after,
      through,
      mostRows,
    );
    let bytes = 0;
    const last = sizes.find((size, index) => {
      bytes += size.bytes;
      return bytes >= LIMITS.batchBytes || index === mostRows - 1;
    });
    const end = last?.llsn ?? through;
    return {
      after,
      through: end,
      rows: this.#sql.all<Row>(
        `SELECT ${COLUMNS} FROM ${this.#table} WHERE llsn > ? AND llsn <= ? ORDER BY llsn`,
        after,
        end,
      ),
    };
  }

  /** A name's rows of some kinds, newest first. Throws at one that is damaged. */
  *ofName(name: Uint8Array, hash: number, kinds: readonly RowKind[]): Generator<Row> {
    const query = `SELECT ${COLUMNS}, sum FROM ${this.#table}
      WHERE hash = ? AND name = ? AND llsn < ? AND kind IN (SELECT value FROM json_each(?)) ORDER BY llsn DESC LIMIT 16`;
    for (let before = Number.MAX_SAFE_INTEGER; ; ) {
      const page = this.#sql.all<Row & { sum: number }>(query, hash, name, before, JSON.stringify(kinds));
      if (page.length === 0) return;
      for (const row of page) {
        if (checksum(row) !== row.sum) throw new DifsError("copy-corrupt", `Row ${row.llsn} is damaged on this agent.`);
        before = row.llsn;
        yield row;
      }
    }
  }

  /** The LLSNs of the rows in `batch`, as `after` gave it, that are not as they were written. */
  damaged({ after, through, rows }: RowBatch): number[] {
    const sums = this.#sql.all<{ sum: number }>(
      `SELECT sum FROM ${this.#table} WHERE llsn > ? AND llsn <= ? ORDER BY llsn`,
      after,
      through,
    );
    return rows.filter((row, index) => checksum(row) !== sums[index]?.sum).map(({ llsn }) => llsn);
  }

  /** Copies in the part of `batch` above `after`, and carries out its `prune` rows. */
  apply(batch: RowBatch, after: number): void {
    for (const row of batch.rows) {
      if (row.llsn <= after) continue;
      this.insert(row);
      if (row.kind === "prune") this.remove(contentOf<"prune">(row).llsns);
    }
  }

  /** Makes the table agree with `batch` over its whole span. */
  replace(batch: RowBatch): void {
    this.#sql.run(`DELETE FROM ${this.#table} WHERE llsn > ? AND llsn <= ?`, batch.after, batch.through);
    this.apply(batch, batch.after);
  }
}
