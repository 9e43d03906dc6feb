import type { Sql, SqlValue } from "../../core/runtime.ts";

export function sqlFor(storage: DurableObjectStorage): Sql {
  return {
    all<T>(query: string, ...parameters: SqlValue[]): T[] {
      const rows: Record<string, unknown>[] = storage.sql.exec(query, ...parameters).toArray();
      for (const row of rows) {
        for (const column in row) {
          const value = row[column];
          if (value instanceof ArrayBuffer) row[column] = new Uint8Array(value);
        }
      }
      return rows as T[];
    },
    run: (query, ...parameters) => void storage.sql.exec(query, ...parameters),
    script: (statements) => void storage.sql.exec(statements),
    transaction: (work) => storage.transactionSync(work),
  };
}
