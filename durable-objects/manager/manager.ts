import { DurableObject } from "cloudflare:workers";
import { dispatch } from "../../core/api/peers.ts";
import { signRecord } from "../../core/auth/record.ts";
import type { Outcome } from "../../core/errors.ts";
import { createManager } from "../../core/manager/manager.ts";
import { parseInitialSettings } from "../../core/settings-schema.ts";
import type { Env } from "../../workers/env.ts";
import { type Callable, clusterKeys } from "../platform/edge.ts";
import { runtimeFor } from "../platform/runtime.ts";
import { sqlFor } from "../platform/sql.ts";

export class Manager extends DurableObject<Env> implements Callable {
  readonly #runtime = runtimeFor(this.ctx);
  #handlers: object | undefined;

  call(_name: string, method: string, request: unknown): Promise<Outcome> {
    return dispatch(this.#runtime, () => this.#open(), method, request);
  }

  #open(): object {
    this.#handlers ??= createManager({
      runtime: this.#runtime,
      sql: sqlFor(this.ctx.storage),
      signRecord: async (record) => signRecord((await clusterKeys(this.env)).current, record),
      defaults: parseInitialSettings(this.env.DIFS_SETTINGS),
    });
    return this.#handlers;
  }
}
