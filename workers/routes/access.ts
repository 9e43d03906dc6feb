import { Name } from "@ndn/packet";
import * as z from "zod/mini";
import { publishToAgents } from "../../core/admin/publish.ts";
import { newShareId } from "../../core/auth/shares.ts";
import { requireOnRecord } from "../../core/auth/standing.ts";
import { type Grant, type Scope, signToken } from "../../core/auth/tokens.ts";
import type { ClusterMap, IssuedToken } from "../../core/cluster.ts";
import type { NewToken, PublicPrefixes, ShareLink, TokenInfo } from "../../core/documents.ts";
import { DifsError } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import { nameFields, pathOf } from "../../core/names.ts";
import { randomId } from "../../core/runtime.ts";
import { StoredObject } from "../../core/store/reader.ts";
import { whole } from "../../core/validation.ts";
import type { App, Call } from "../app.ts";
import { NAME_FIELDS, nameIn, PREFIX_FIELDS, prefixIn } from "../http/naming.ts";
import { json, route } from "../http/route.ts";

const DAY_SECONDS = 86_400;

const NEW_TOKEN = z.strictObject({
  kind: z.optional(
    z.enum(["user", "admin", "join"]).check(z.describe("user by default. A join token only lets agents join.")),
  ),
  ...PREFIX_FIELDS,
  rights: z.optional(z.array(z.enum(["read", "write"])).check(z.minLength(1))),
  ttlSeconds: z.optional(
    z.nullable(whole(1, 100 * 365 * DAY_SECONDS)).check(z.describe("Without it, the token does not expire.")),
  ),
  label: z.optional(z.string().check(z.maxLength(100))),
});

const NEW_SHARE = z.strictObject({
  ...NAME_FIELDS,
  version: z.optional(whole(0).check(z.describe("Without it, the link follows the current version."))),
  ttlSeconds: z.optional(whole(1, LIMITS.shareSeconds).check(z.describe("A day by default."))),
});

function expiryIn(c: Call, seconds: number): number {
  return (Math.ceil(c.var.directory.runtime.now() / 1000) + seconds) * 1000;
}

function scopeOf(body: z.infer<typeof NEW_TOKEN>): Scope {
  const { kind = "user", rights } = body;
  if (kind !== "user") {
    if (rights ?? body.prefix ?? body.ndn)
      throw new DifsError("bad-request", `A token of the kind ${kind} takes no prefix or rights.`);
    return { kind };
  }
  if (!rights) throw new DifsError("bad-request", 'Give the token\'s rights: ["read"], ["write"] or both.');
  return { kind, prefix: prefixIn(body).toString(), rights: [...new Set(rights)].sort() };
}

function tokenInfo({ id, scope, label, createdAt, expiresAt }: IssuedToken): TokenInfo {
  const reach = scope.kind === "user" && {
    prefix: pathOf(new Name(scope.prefix)),
    ndn: scope.prefix,
    rights: scope.rights,
  };
  return { id, kind: scope.kind as TokenInfo["kind"], ...reach, label, createdAt, expiresAt };
}

function publicPrefixes({ record }: ClusterMap): PublicPrefixes {
  return { prefixes: record.publicPrefixes.map((ndn) => ({ prefix: pathOf(new Name(ndn)), ndn })) };
}

/** A path where one can name the object, since that gives a download its file name. */
function urlOf(origin: string, name: Name, query: Record<string, string>): string {
  const plain = name.comps.every(({ type, length, text }) => type === 8 && length > 0 && !/^\.+$/.test(text));
  const path = plain ? name.toString().replaceAll("/8=", "/") : "";
  return `${origin}/v1/objects${path}?${new URLSearchParams(plain ? query : { ndn: name.toString(), ...query })}`;
}

/** Who may do what: tokens, share links and public prefixes. */
export function accessRoutes(app: App): void {
  const latest = async ({ var: { directory } }: Call): Promise<ClusterMap> =>
    (await directory.retrying(() => directory.head())).map;

  route(
    app,
    {
      method: "POST",
      path: "/v1/tokens",
      summary: "Make a token",
      answers: { 201: "NewToken" },
      access: "admin",
      body: NEW_TOKEN,
    },
    async (c, { body }) => {
      const { directory, keys } = c.var;
      const { runtime, peers } = directory;
      await requireOnRecord(directory, c.var.grant);
      const expiresAt = body.ttlSeconds ? expiryIn(c, body.ttlSeconds) : null;
      const token: IssuedToken = {
        id: randomId(runtime, 8),
        scope: scopeOf(body),
        label: body.label ?? "",
        createdAt: runtime.now(),
        expiresAt,
        cluster: keys.current.clusterId,
      };
      await publishToAgents(directory, () =>
        peers.manager.issue({ token, trusted: keys.trusted.map(({ clusterId }) => clusterId) }),
      );
      return json(
        {
          ...tokenInfo(token),
          token: await signToken(keys.current, { ...token.scope, id: token.id, expiresAt }),
        } satisfies NewToken,
        201,
      );
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/tokens",
      summary: "List the live tokens",
      answers: { 200: "TokenList" },
      access: "admin",
    },
    async (c) => {
      const now = c.var.directory.runtime.now();
      const live = ({ expiresAt, cluster }: IssuedToken): boolean =>
        (expiresAt === null || expiresAt > now) && c.var.keys.trusted.some(({ clusterId }) => clusterId === cluster);
      return json({ tokens: (await latest(c)).record.tokens.filter(live).map(tokenInfo) });
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: "/v1/tokens/:id",
      summary: "Revoke a token, a share link or an agent's credential",
      answers: { 200: "TokenRevoked" },
      access: "admin",
    },
    async (c) => {
      const { directory } = c.var;
      const id = c.req.param("id") as string;
      await publishToAgents(directory, async () => {
        const map = await directory.peers.manager.revoke({ id });
        const agent = map.record.members.find(({ credential }) => credential === id);
        // If this call is lost, the Link finds out at its next check.
        if (agent)
          await c.env.LINK.getByName(agent.name)
            .disconnect("The agent's credential has been revoked.")
            .catch(() => {});
        return map;
      });
      return json({ id, revoked: true });
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/whoami",
      summary: "What the request's token allows",
      answers: { 200: "TokenScope" },
      access: "rights",
    },
    async (c) => {
      const access = await c.var.access();
      const { grant } = access;
      if (!grant) throw access.refusal("ask");
      const reach = grant.kind === "user" && {
        prefix: pathOf(new Name(grant.prefix)),
        ndn: grant.prefix,
        rights: grant.rights,
      };
      return json({ id: grant.id, kind: grant.kind, ...reach, expiresAt: grant.expiresAt });
    },
  );

  route(
    app,
    {
      method: "POST",
      path: "/v1/shares",
      summary: "Make an expiring link to one object",
      answers: { 201: "ShareLink" },
      access: "rights",
      body: NEW_SHARE,
    },
    async (c, { body }) => {
      const { directory, keys, url } = c.var;
      const name = nameIn(body);
      const maker = (await c.var.access()).requireSharer(name);
      await StoredObject.open(directory, name, body.version ?? null);
      // A link lasts no longer than the token that made it, and is revoked with it.
      const expiresAt = Math.min(
        expiryIn(c, body.ttlSeconds ?? DAY_SECONDS),
        maker.expiresAt ?? Number.POSITIVE_INFINITY,
      );
      const version = body.version ?? null;
      const grant: Grant = {
        kind: "share",
        name: name.toString(),
        version,
        maker: maker.id,
        id: newShareId(directory.runtime, expiresAt),
        expiresAt,
      };
      // During a rotation the maker may be of the previous key, and the link must end with that too.
      const key = keys.trusted.find(({ clusterId }) => clusterId === maker.issuer) ?? keys.current;
      const token = await signToken(key, grant);
      const link = urlOf(url.origin, name, { ...(version !== null && { version: String(version) }), token });
      return json({ id: grant.id, ...nameFields(name), version, expiresAt, token, url: link } satisfies ShareLink, 201);
    },
  );

  const path = "/v1/public";
  const prefix = z.strictObject(PREFIX_FIELDS);
  const setPublic = async (c: Call, name: Name, open: boolean): Promise<Response> => {
    const { directory } = c.var;
    return json(
      publicPrefixes(
        await publishToAgents(directory, () => directory.peers.manager.setPublic({ prefix: name.toString(), open })),
      ),
    );
  };
  route(
    app,
    { method: "GET", path, summary: "List the public prefixes", answers: { 200: "PublicPrefixes" }, access: "admin" },
    async (c) => json(publicPrefixes(await latest(c))),
  );
  route(
    app,
    {
      method: "POST",
      path,
      summary: "Let anyone read under a prefix",
      answers: { 200: "PublicPrefixes" },
      access: "admin",
      body: prefix,
    },
    (c, { body }) => setPublic(c, prefixIn(body), true),
  );
  route(
    app,
    {
      method: "DELETE",
      path,
      summary: "Make a public prefix private again",
      answers: { 200: "PublicPrefixes" },
      access: "admin",
      query: z.object(PREFIX_FIELDS),
    },
    async (c, { query }) => {
      const name = prefixIn(query);
      // A slip of the finger must not look like a prefix made private.
      if (!(await latest(c)).record.publicPrefixes.includes(name.toString()))
        throw new DifsError("not-found", `${pathOf(name)} is not in the list of public prefixes.`);
      return setPublic(c, name, false);
    },
  );
}
