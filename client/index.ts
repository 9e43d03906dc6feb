export type {
  AgentDetails,
  AgentStatus,
  DeleteResult,
  HealthDocument,
  KeyspaceDocument,
  LostObject,
  ManifestDocument,
  MoveResult,
  PutResult,
  StatusDocument,
} from "../core/documents.ts";
export { DifsError, type ErrorCode } from "../core/errors.ts";
export type { Settings } from "../core/settings.ts";
export { DifsClient } from "./client.ts";
export type { CallOptions, ClientOptions } from "./http.ts";
export type { ObjectName } from "./names.ts";
export type { Download, GetOptions, ObjectInfo, PutBody, PutOptions, VersionOptions } from "./objects.ts";
