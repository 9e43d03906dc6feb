/** The IPC messages between an `Edge` and its host process. */
import type { WorkerConfig } from "./worker-config.ts";

export interface EdgeSpec {
  worker: WorkerConfig;
  /** The bundled Worker. */
  script: string;
  vars: Record<string, string>;
  /** Where the Durable Objects keep their state. */
  dir: string;
  /** On 127.0.0.1. Zero takes any free one. */
  port: number;
}

export interface Eviction {
  className: string;
  name: string;
  webSockets: "hibernate" | "close";
}

export type HostRequest = { start: EdgeSpec } | { evict: Eviction };

export type HostMessage =
  { id: number; value?: unknown; error?: string } | { workerdPid: number } | { workerdEnded: string };
