import { Name } from "@ndn/packet";
import { agentDetails } from "../admin/agents.ts";
import { requireReady } from "../cluster.ts";
import { nameFromUri } from "../names.ts";
import { listChildren } from "../store/children.ts";
import type { Directory } from "../store/directory.ts";
import { readLog } from "../store/feed.ts";
import { checkAgent, holderReader } from "../store/holder-reader.ts";
import { listObjects } from "../store/listing.ts";
import { manifestList, nameWithDigest } from "../store/manifest-list.ts";
import { manifestDocument } from "../store/manifests.ts";
import { type ExtentReader, PacketReader } from "../store/packet-reader.ts";
import { StoredObject } from "../store/reader.ts";
import type { ClusterSource, ObjectSource, SourceBytes, SourceObject } from "./source.ts";

/** Manifests from the Ranges and bytes from the agents, by the path that HTTP reads take. */
export function directorySource(directory: Directory): ObjectSource & ClusterSource {
  return {
    viewNow: () => directory.viewNow(),
    view: async () => {
      const view = await directory.view();
      requireReady(view.map);
      return view;
    },
    open: async (name, version) => {
      const object = await (typeof version === "string"
        ? StoredObject.openTarget(directory, { name, version: null, style: version })
        : StoredObject.open(directory, name, version));
      return sourceObject(directory, object);
    },
    manifest: (name, version, cursor) => manifestDocument(directory, name, version, cursor),
    firstUnder: async (readable) => {
      const [first] = (await listObjects(directory, { prefix: "", delimiter: "", limit: 1, readable })).objects;
      return first && nameFromUri(first.ndn);
    },
    children: (parent, scopes) => listChildren(directory, parent, scopes),

    agent: (name) => agentDetails(directory, name),
    requireAgent: (name) => checkAgent(directory, name),
    keyspace: (version) => directory.retrying(() => directory.peers.manager.keyspace({ version })),
    manifestList: (range, span) => manifestList(directory, range, span),
    nameWithDigest: (range, digest) => nameWithDigest(directory, range, digest),
    log: (from, limit) => readLog(directory, { from, limit, readable: [new Name()] }),
    watch: async (after, waitMs) => (await directory.retrying(() => directory.head({ after, waitMs }))).highest,
  };
}

function sourceObject(directory: Directory, object: StoredObject): SourceObject {
  return {
    manifest: object.manifest,
    glsn: object.glsn,
    asOf: object.asOf,
    ...bytesOf(object),
    heldBy: async (agent, segment) => bytesOf(await holderReader(directory, object, agent, segment)),
  };
}

function bytesOf(reader: ExtentReader & Pick<SourceBytes, "read">): SourceBytes {
  const packets = new PacketReader(reader);
  return { read: (start, end) => reader.read(start, end), packets: (first, end) => packets.packets(first, end) };
}
