import type { Name } from "@ndn/packet";
import * as z from "zod/mini";
import { DifsError } from "../../core/errors.ts";
import { checkNameLength, nameFromUri, nameFromUrlPath } from "../../core/names.ts";
import { validate, whole } from "../../core/validation.ts";
import type { App, Call } from "../app.ts";
import type { Answers, RequestHeader } from "../openapi/terms.ts";

/** One route: what it takes and who may call it. The same description checks requests and documents them. */
export interface Route<Query = unknown, Body = unknown> {
  method: "GET" | "PUT" | "POST" | "PATCH" | "DELETE";
  /** `:x` is one segment. A final `/*` is an object's name, which `?ndn=` may give instead. */
  path: string;
  summary: string;
  description?: string;
  /** `admin` is checked here. With `rights`, the handler asks `Access` about the names that it touches. */
  access: "anyone" | "rights" | "admin";
  query?: z.ZodMiniType<Query>;
  body?: z.ZodMiniType<Body>;
  /** The rest only documents. With `tokenOptional`, the handler serves public names to a caller with no token. */
  tokenOptional?: true;
  headers?: RequestHeader[];
  answers: Answers;
}

const described = new WeakMap<App, Route[]>();

export function routesOf(app: App): readonly Route[] {
  return described.get(app) ?? [];
}

export type Handler<Query, Body> = (c: Call, input: { query: Query; body: Body }) => Promise<Response> | Response;

/** A whole number in a query string. */
export function count(least: number, most?: number): z.ZodMiniType<number> {
  return z.pipe(
    z.pipe(z.string().check(z.regex(/^\d+$/, "must be a whole number")), z.transform(Number)),
    whole(least, most),
  );
}

export const NAME_QUERY = {
  ndn: z.optional(z.string().check(z.describe("An NDN URI, in place of the name in the path."))),
};
export const VERSION_QUERY = {
  version: z.optional(count(0)).check(z.describe("Without it, the current one; in a delete, all.")),
};

export function route<Query, Body>(app: App, description: Route<Query, Body>, handler: Handler<Query, Body>): void {
  const { method, path, access, query, body } = description;
  described.set(app, [...routesOf(app), description]);
  app.on(method, path, async (c) => {
    if (access === "admin") (await c.var.access()).requireAdmin();
    // A caller who can do nothing but read public names learns that first, not what is wrong with the request.
    else if (access === "rights" && (c.var.grant || method !== "GET")) (await c.var.access()).requireToken();
    const input = {
      query: (query && validate(query, Object.fromEntries(c.var.url.searchParams), "The query")) as Query,
      body: (body && validate(body, await c.var.body.json(), "The body")) as Body,
    };
    return handler(c, input);
  });
}

/** The name in a path such as `/v1/objects/NAME`, or in `?ndn=`. */
export function requestedName(c: Call): Name {
  const { pathname, searchParams } = c.var.url;
  const path = pathname.replace(/^\/v1\/[^/]+/, "");
  const uri = searchParams.get("ndn");
  if (uri !== null && path.length > 1)
    throw new DifsError("bad-name", "Give the name in the path or as ?ndn=, not both.");
  const name = uri === null ? nameFromUrlPath(path) : nameFromUri(uri);
  if (name.length === 0) throw new DifsError("bad-name", "An object's name needs at least one segment.");
  checkNameLength(name);
  return name;
}

/** Documents show the cluster as it is now, so nothing may cache them. */
export function json(document: unknown, status = 200, headers: Record<string, string> = {}): Response {
  return new Response(`${JSON.stringify(document)}\n`, {
    status,
    headers: { "Content-Type": "application/json", "Cache-Control": "no-store", ...headers },
  });
}
