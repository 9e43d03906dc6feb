import type { ManagerApi, Poll, RecordBundle } from "../api/manager.ts";
import type { Remote } from "../api/peers.ts";
import type { SignRecord } from "../auth/record.ts";
import { type ClusterRecord, isUp, requireReady } from "../cluster.ts";
import { DifsError } from "../errors.ts";
import type { Runtime, Sql } from "../runtime.ts";
import { effectiveSettings, type Settings, watchIntervalMs } from "../settings.ts";
import { Epochs } from "./epochs.ts";
import { Membership } from "./membership.ts";
import { createRebuild } from "./rebuild.ts";
import { Sequencer } from "./sequencer.ts";
import { ManagerStore } from "./state.ts";

export interface ManagerPorts {
  runtime: Runtime;
  sql: Sql;
  signRecord: SignRecord;
  /** The settings of a cluster that starts here. */
  defaults: Partial<Settings>;
}

/** The Manager. It answers calls and makes none. */
export function createManager({ runtime, sql, signRecord, defaults }: ManagerPorts): Remote<ManagerApi> {
  const store = new ManagerStore(runtime, sql, defaults);
  const epochs = new Epochs(runtime);
  const membership = new Membership(store, epochs);
  const sequencer = new Sequencer(store);

  let signed: { record: ClusterRecord; jws: Promise<string> } | undefined;
  /** A Manager that may be behind gives agents nothing to act on. */
  const vouches = (): boolean => store.map.state === "ready" || store.map.state === "recovering";
  const bundle = async (keyspacesAfter: number): Promise<RecordBundle> => {
    const { record } = store.map;
    if (signed?.record.version !== record.version) signed = { record, jws: signRecord(record) };
    return { keyspaces: store.keyspacesAfter(keyspacesAfter), record: await signed.jws };
  };

  const settleMirrors = (stream: string, failed: string[] = []): void => {
    if (vouches() && epochs.plan(store.state, stream, failed))
      store.change((draft) => epochs.settle(draft, [stream], failed));
  };

  const poll = ({ stream, highest, filledEpoch }: Poll): void => {
    const set = store.map.record.streams[stream];
    if (store.map.state !== "ready" || !set) return;
    if (set.epoch === filledEpoch && set.former.length > 0) {
      store.change((draft) => {
        draft.record.streams[stream] = { ...set, former: [] };
      });
    }
    settleMirrors(stream);
    sequencer.tidy(stream, highest);
  };

  return {
    ...createRebuild(store),
    head: async ({ revision }) => sequencer.head(revision),
    watch: (request) => sequencer.watch(request),
    keyspace: async ({ version }) => {
      requireReady(store.map);
      return store.keyspace(version);
    },

    attach: async ({ stream, revision }) => ({ map: store.mapSince(revision), llsn: store.cuts.reached(stream) }),
    report: (report) => {
      settleMirrors(report.stream);
      return sequencer.report(report);
    },
    reseal: async ({ stream, epoch, failed }) => {
      if (store.map.record.streams[stream]?.epoch === epoch) {
        for (const agent of failed) epochs.noteFailure(agent);
        settleMirrors(stream, failed);
      }
      return store.map;
    },
    poll: async (request) => {
      poll(request);
      return { map: store.mapSince(request.revision) };
    },
    halt: async ({ stream, reason }) => {
      if (Object.hasOwn(store.map.record.streams, stream)) store.halt(reason);
      return store.map;
    },

    join: async (joining) => membership.join(joining),
    connect: async (connection) => {
      membership.connect(connection);
      return vouches() ? bundle(connection.keyspacesAfter) : null;
    },
    presence: async (report) => {
      membership.presence(report);
      return { admitted: isUp(store.map, report.name), checkMs: watchIntervalMs(store.map.settings.repairAfter) };
    },
    record: async ({ keyspacesAfter }) => {
      if (!vouches()) requireReady(store.map);
      return bundle(keyspacesAfter);
    },

    configure: async (changes) => {
      store.change((draft) => {
        requireReady(draft);
        draft.record.settings = { ...draft.record.settings, ...changes };
        const { copies } = effectiveSettings(draft.record.settings);
        if ((changes.minCopies ?? 0) > copies)
          throw new DifsError("bad-request", `minCopies cannot be above copies, which is ${copies}.`);
        epochs.settle(draft);
      });
      return store.map;
    },
    trim: async ({ through }) => {
      sequencer.trim(through);
      return store.map;
    },
  };
}
