import { expect, test } from "vitest";
import { planRecovery } from "../../core/admin/recovery-plan.ts";

test("an agent that runs but holds no record counts as absent, and nobody is told to start it", () => {
  const members = ["kept", "away", "blank"].map((name) => ({ name }));
  const record = { lineage: "a", version: 1, members, settings: {}, keyspace: { ranges: [] } };
  const edge = { lineage: "", highest: 0, connected: ["kept", "blank"] };
  expect(() => planRecovery([{ agent: "kept", record, streams: {} }], edge, false)).toThrow(
    /2 agents are absent \(away, blank\).* blank is connected, but has shown no record.* Start away, or pass --force/,
  );
});
