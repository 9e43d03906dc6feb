export type {
  AgentDetails,
  AgentStatus,
  DeleteResult,
  HealthDocument,
  Holder,
  KeyspaceDocument,
  ListedObject,
  ListingDocument,
  LogDocument,
  LogEntry,
  LostObject,
  ManifestDocument,
  MoveResult,
  NewToken,
  PartInfo,
  PublicPrefixes,
  PutResult,
  RecoveryDocument,
  ShareLink,
  StatusDocument,
  TokenInfo,
  TokenScope,
  TrimResult,
  TrustInfo,
  TrustList,
  UploadDocument,
  UploadInfo,
  UploadList,
  VersionsDocument,
} from "../core/documents.ts";
export { DifsError, type ErrorCode } from "../core/errors.ts";
export type { Settings } from "../core/settings.ts";
export type { ShareOptions, TokenRequest } from "./access.ts";
export { DifsClient } from "./client.ts";
export type { FollowOptions, LogOptions } from "./feed.ts";
export type { CallOptions, ClientOptions, RetryOptions } from "./http.ts";
export { type ListOptions, type PageOptions, pagesFrom } from "./listing.ts";
export type { ObjectName } from "./names.ts";
export type {
  ChangeOptions,
  DeleteOptions,
  Download,
  GetOptions,
  ObjectAttributes,
  ObjectInfo,
  PartialCopy,
  Progress,
  PutBody,
  PutOptions,
  TransferOptions,
  VersionOptions,
} from "./objects.ts";
export type { RecoverOptions } from "./recovery.ts";
export type { UploadListOptions } from "./uploads.ts";
