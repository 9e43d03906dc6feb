/** The JSON documents of the public API. NDN answers carry the same ones. */
export type * from "./documents/access.ts";
export type * from "./documents/cluster.ts";
export type * from "./documents/ndn.ts";
export type * from "./documents/objects.ts";
