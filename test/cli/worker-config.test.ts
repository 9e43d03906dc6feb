import { expect, test } from "vitest";
import { unstable_readConfig } from "wrangler";
import { EDGE_WORKER } from "../../cli/local/worker-config.ts";

test("a local edge has the flags and bindings of a deployed one", async () => {
  const config = await unstable_readConfig({ config: "wrangler.toml" });
  expect(EDGE_WORKER).toEqual({
    name: config.name,
    compatibilityDate: config.compatibility_date,
    compatibilityFlags: config.compatibility_flags,
    durableObjects: Object.fromEntries(config.durable_objects.bindings.map((row) => [row.name, row.class_name])),
  });
  const onSqlite = config.migrations.flatMap((migration) => migration.new_sqlite_classes ?? []);
  expect(onSqlite.toSorted()).toEqual(Object.values(EDGE_WORKER.durableObjects).toSorted());
});

test("a deployed edge stores no request's URL, which can hold a token", async () => {
  const { observability, logpush, tail_consumers } = await unstable_readConfig({ config: "wrangler.toml" });
  expect(observability).toMatchObject({ redact_query_string: true, logs: { invocation_logs: false } });
  expect([observability?.traces?.enabled, logpush, tail_consumers?.length].filter(Boolean)).toEqual([]);
});
