import * as z from "zod/mini";
import { count } from "../../core/http/request.ts";
import { withHolders } from "../../core/lan/holders.ts";
import { LIMITS } from "../../core/limits.ts";
import { manifestDocument, versionsDocument } from "../../core/store/manifests.ts";
import type { App } from "../app.ts";
import { json, NAME_QUERY, requestedName, route, VERSION_QUERY } from "../http/route.ts";

export const PAGE_QUERY = { cursor: z.optional(z.string()), limit: z.optional(count(1, LIMITS.pageItems)) };

export function manifestRoutes(app: App): void {
  const manifestQuery = z.object({ ...NAME_QUERY, ...VERSION_QUERY, cursor: PAGE_QUERY.cursor });
  route(
    app,
    {
      method: "GET",
      path: "/v1/manifests/*",
      summary: "Read a manifest",
      tokenOptional: true,
      answers: { 200: "Manifest" },
      access: "rights",
      query: manifestQuery,
    },
    async (c, { query }) => {
      const name = requestedName(c);
      const access = await c.var.access();
      // A cursor names a version of its own, and anyone can write one.
      if (query.version === undefined && query.cursor !== undefined) access.requireHistory(name);
      else access.require("read", name, query.version);
      const { directory } = c.var;
      const page = await manifestDocument(directory, name, query.version ?? null, query.cursor);
      return json(access.holds("read", name, query.version) ? withHolders(page, await directory.map()) : page);
    },
  );

  const versionsQuery = z.object({ ...NAME_QUERY, ...PAGE_QUERY });
  route(
    app,
    {
      method: "GET",
      path: "/v1/versions/*",
      summary: "List an object's versions",
      tokenOptional: true,
      answers: { 200: "Versions" },
      access: "rights",
      query: versionsQuery,
    },
    async (c, { query }) => {
      const name = requestedName(c);
      (await c.var.access()).requireHistory(name);
      return json(await versionsDocument(c.var.directory, name, query.limit ?? LIMITS.pageItems, query.cursor));
    },
  );
}
