import * as z from "zod/mini";
import { publish } from "../../core/admin/publish.ts";
import { recover } from "../../core/admin/recovery.ts";
import { clusterStatus } from "../../core/admin/status.ts";
import { isRevoked } from "../../core/auth/access.ts";
import { openRecord } from "../../core/auth/record.ts";
import { toBase64Url } from "../../core/bytes.ts";
import type { HealthDocument } from "../../core/documents.ts";
import { DifsError } from "../../core/errors.ts";
import { certificateText } from "../../core/ndn/certificate.ts";
import { clusterPrefix } from "../../core/ndn/conventions.ts";
import { clusterSigner } from "../../core/ndn/signer.ts";
import { SETTINGS_CHANGES } from "../../core/settings-schema.ts";
import type { App } from "../app.ts";
import { json, route, VERSION_QUERY } from "../http/route.ts";

export function clusterRoutes(app: App): void {
  route(
    app,
    {
      method: "GET",
      path: "/health",
      summary: "Liveness, and the cluster's identity",
      answers: { 200: "Health" },
      access: "anyone",
    },
    (c) => {
      const { current, handover } = c.var.keys;
      const { clusterId, publicPoint } = current;
      return json({
        status: "ok",
        cluster: clusterId,
        publicKey: toBase64Url(publicPoint),
        ...(handover && { handover }),
      } satisfies HealthDocument);
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/certificate",
      summary: "The cluster's NDN certificate",
      answers: { 200: { description: "The Data packet in base64, as ndnsec reads it.", media: "text/plain" } },
      access: "anyone",
    },
    async (c) => {
      const signer = clusterSigner(c.var.keys.current, clusterPrefix(await c.var.directory.view()));
      return new Response(certificateText(await signer.anchor()), {
        headers: { "Content-Type": "text/plain; charset=utf-8", "Cache-Control": "no-store" },
      });
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/status",
      summary: "The state of the cluster and its agents",
      answers: { 200: "Status" },
      access: "admin",
    },
    async (c) => json(await clusterStatus(c.var.directory, c.var.keys.current.clusterId)),
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/keyspace",
      summary: "A version of the keyspace",
      answers: { 200: "Keyspace" },
      access: "admin",
      query: z.object(VERSION_QUERY),
    },
    async (c, { query }) => {
      const { directory } = c.var;
      return json(await directory.retrying(() => directory.peers.manager.keyspace({ version: query.version ?? null })));
    },
  );

  route(
    app,
    { method: "GET", path: "/v1/config", summary: "Read the settings", answers: { 200: "Settings" }, access: "admin" },
    async (c) => {
      const { directory } = c.var;
      return json((await directory.retrying(() => directory.head())).map.settings);
    },
  );

  route(
    app,
    {
      method: "PATCH",
      path: "/v1/config",
      summary: "Change settings",
      answers: { 200: "Settings" },
      access: "admin",
      body: SETTINGS_CHANGES,
    },
    async (c, { body }) => {
      const { directory } = c.var;
      return json((await publish(directory, () => directory.peers.manager.configure(body))).settings);
    },
  );

  const recoverBody = z.strictObject({ force: z.optional(z.boolean()) });
  route(
    app,
    {
      method: "POST",
      path: "/v1/recover",
      summary: "Rebuild the edge from its agents",
      answers: { 200: "Recovery", 202: "Recovery" },
      access: "admin",
      body: recoverBody,
    },
    async (c, { body }) => {
      const { directory, keys, grant } = c.var;
      const result = await recover(directory, {
        force: body.force ?? false,
        openRecord: (signed) => openRecord(keys.trusted, signed),
        authorize: (record) => {
          if (grant && isRevoked(record, grant)) throw new DifsError("unauthorized", "The token has been revoked.");
        },
      });
      return json(result, result.state === "recovering" ? 202 : 200);
    },
  );
}
