import { requireReady } from "../cluster.ts";
import type { Directory } from "../store/directory.ts";
import { manifestDocument } from "../store/manifests.ts";
import { StoredObject } from "../store/reader.ts";
import type { ObjectSource } from "./source.ts";

/** The edge's source: manifests from the Ranges and bytes from the agents, by the path that HTTP reads take. */
export function directorySource(directory: Directory): ObjectSource {
  return {
    viewNow: () => directory.viewNow(),
    view: async () => {
      const view = await directory.view();
      requireReady(view.map);
      return view;
    },
    open: (name, version) => StoredObject.open(directory, name, version),
    manifest: (name, version, cursor) => manifestDocument(directory, name, version, cursor),
  };
}
