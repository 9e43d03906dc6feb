/** RFC 9110, byte for byte on the wire, and what a real browser makes of it. */
import { createHash } from "node:crypto";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { Component, Name } from "@ndn/packet";
import * as fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { PutResult } from "../../core/documents.ts";
import { LIMITS } from "../../core/limits.ts";
import { ANY_TOKEN, granted, newShare } from "../support/access.ts";
import { NUMBERS, nearly, SEED, URI_PIECES } from "../support/arbitraries.ts";
import { startBrowser } from "../support/browser.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { follower, wholeLog } from "../support/history.ts";
import { mockServer } from "../support/mock-server.ts";
import { StockConsumer } from "../support/ndn.ts";
import { randomBytes, sha256 } from "../support/random.ts";
import { type RawRequest, type RawResponse, rawHttp, WEBSOCKET_HEADERS } from "../support/raw-http.ts";
import { until } from "../support/until.ts";
import { EXTENT_BYTES } from "../support/uploads.ts";
import { HTTP_ROWS } from "./rights-table.ts";

type Fields = Record<string, string>;

const LARGE = randomBytes(2 * EXTENT_BYTES + 10);

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster({ agents: 1, settings: { copies: 1 } });
  await put("/large", LARGE);
});
afterAll(() => cluster?.stop());

function call(path: string, { headers, ...request }: RawRequest): Promise<RawResponse> {
  return rawHttp(cluster.url, path, { ...request, headers: { Authorization: `Bearer ${cluster.token}`, ...headers } });
}

function ask(method: string, name: string, headers: Fields = {}, body?: Uint8Array | string): Promise<RawResponse> {
  return call(`/v1/objects${name}`, { method, headers, body });
}

const get = (name: string, headers?: Fields): Promise<RawResponse> => ask("GET", name, headers);
const codeOf = ({ body }: RawResponse): string => JSON.parse(String(body)).code;
/** Text's UTF-8, as Node holds a header's bytes. */
const wire = (text: string): string => Buffer.from(text).toString("latin1");

async function put(name: string, body: Uint8Array | string, headers?: Fields): Promise<PutResult> {
  const response = await ask("PUT", name, headers, body);
  expect(response.status, String(response.body)).toBe(201);
  return JSON.parse(String(response.body));
}

describe("Range", () => {
  /** `last` is inclusive, and may lie past the end. */
  async function expectRange(name: string, bytes: Buffer, spec: string, first: number, last: number): Promise<void> {
    const response = await get(name, { Range: `bytes=${spec}` });
    const { status, headers, body } = response;
    const part = bytes.subarray(first, last + 1);
    const what = `${spec} of ${bytes.length}`;
    if (part.length === 0) {
      expect([status, headers["content-range"], codeOf(response)], what).toEqual([
        416,
        `bytes */${bytes.length}`,
        "range-not-satisfiable",
      ]);
      return;
    }
    expect([status, headers["content-range"], headers["content-length"], sha256(body)], what).toEqual([
      206,
      `bytes ${first}-${first + part.length - 1}/${bytes.length}`,
      String(part.length),
      sha256(part),
    ]);
  }

  async function expectEveryForm(name: string, bytes: Buffer, positions: number[]): Promise<void> {
    const size = bytes.length;
    for (const first of positions) {
      await Promise.all([
        expectRange(name, bytes, `${first}-`, first, size),
        size > 0 && expectRange(name, bytes, `-${first}`, Math.max(0, size - first), size),
        ...positions
          .filter((last) => last >= first)
          .map((last) => expectRange(name, bytes, `${first}-${last}`, first, last)),
      ]);
    }
  }

  test.each([0, 1, 2, 3, 4, 5])("every form at every position of %i bytes", async (size) => {
    await put(`/small/${size}`, randomBytes(size));
    await expectEveryForm(`/small/${size}`, randomBytes(size), [...Array(size + 2).keys()]);
  });

  test.each([LIMITS.inlineBytes, LIMITS.inlineBytes + 1, LIMITS.segmentBytes, LIMITS.segmentBytes + 1])(
    "every form at the ends of %i bytes",
    async (size) => {
      await put(`/small/${size}`, randomBytes(size));
      await expectEveryForm(`/small/${size}`, randomBytes(size), [0, 1, size - 1, size]);
    },
  );

  test("across extents", async () => {
    for (const edge of [EXTENT_BYTES, 2 * EXTENT_BYTES])
      for (const [first, last] of [
        [-1, -1],
        [-1, 0],
        [0, 0],
        [-9000, 9000],
      ] as [number, number][])
        await expectRange("/large", LARGE, `${edge + first}-${edge + last}`, edge + first, edge + last);
    await expectRange("/large", LARGE, `${EXTENT_BYTES - 1}-`, EXTENT_BYTES - 1, LARGE.length);
    await expectRange("/large", LARGE, "-11", LARGE.length - 11, LARGE.length);
    await expectRange("/large", LARGE, `${LARGE.length - 1}-${"9".repeat(30)}`, LARGE.length - 1, LARGE.length);
    await expectRange("/large", LARGE, `${"9".repeat(30)}-`, LARGE.length, LARGE.length);
  });

  test("several give multipart/byteranges, in the order asked and without those that lie outside", async () => {
    const { status, headers, body } = await get("/large", {
      Range: `Bytes=-2, ${EXTENT_BYTES - 1}-${EXTENT_BYTES},,99999999-,0-0`,
    });
    const boundary = /^multipart\/byteranges; boundary=(\w+)$/.exec(headers["content-type"] ?? "")?.[1];
    const part = (first: number, last: number): string =>
      `--${boundary}\r\nContent-Type: application/octet-stream\r\nContent-Range: bytes ${first}-${last}/${LARGE.length}\r\n\r\n${LARGE.toString("latin1", first, last + 1)}\r\n`;
    expect([status, headers["content-range"], headers["content-length"]]).toEqual([
      206,
      undefined,
      String(body.length),
    ]);
    expect(body.toString("latin1")).toBe(
      `${part(LARGE.length - 2, LARGE.length - 1)}${part(EXTENT_BYTES - 1, EXTENT_BYTES)}${part(0, 0)}--${boundary}--\r\n`,
    );
    await expectRange("/large", LARGE, "99999999-,1-2", 1, 2);
    await expectRange("/large", LARGE, "99999999-,-0", LARGE.length, LARGE.length);
  });

  test("one that is malformed, wasteful or inexpressible gets the whole object", async () => {
    await Promise.all([put("/hundred", randomBytes(100)), put("/empty", "")]);
    for (const Range of [
      "items=0-1",
      "bytes=",
      "bytes=-",
      "bytes=2-1",
      "bytes=a-b",
      "bytes=0-,0-",
      `bytes=${"0-0,".repeat(65)}`,
    ])
      expect(await get("/hundred", { Range }), Range).toMatchObject({ status: 200, body: randomBytes(100) });
    expect(await get("/empty", { Range: "bytes=-1" })).toMatchObject({
      status: 200,
      headers: { "content-length": "0" },
    });
  });
});

describe("conditions", () => {
  const PAST = "Sun, 06 Nov 1994 08:49:37 GMT";
  const OTHER = '"1"';
  async function validators(name: string): Promise<{ tag: string; date: string; version: number }> {
    const { version } = await put(name, "0123456789");
    const { headers } = await ask("HEAD", name);
    expect(headers.etag).toMatch(/^"[^"]+"$/);
    return { tag: headers.etag as string, date: headers["last-modified"] as string, version };
  }

  test("are tested in the order of section 13.2.2, and before Range", async () => {
    const { tag, date } = await validators("/conditional");
    const cases: [Fields, number][] = [
      [{ "If-Match": `${OTHER}, ${tag}` }, 200],
      [{ "If-Match": "*" }, 200],
      [{ "If-Match": `W/${tag}` }, 412],
      [{ "If-Match": OTHER, "If-None-Match": tag }, 412],
      [{ "If-Match": tag, "If-Unmodified-Since": PAST }, 200],
      [{ "If-Match": tag, "If-None-Match": tag }, 304],
      [{ "If-Unmodified-Since": date }, 200],
      [{ "If-Unmodified-Since": PAST, "If-None-Match": tag }, 412],
      [{ "If-Unmodified-Since": "yesterday" }, 200],
      [{ "If-None-Match": `${OTHER}, W/${tag}` }, 304],
      [{ "If-None-Match": "*" }, 304],
      [{ "If-None-Match": OTHER, "If-Modified-Since": date }, 200],
      [{ "If-None-Match": tag, "If-Modified-Since": PAST }, 304],
      [{ "If-Modified-Since": date }, 304],
      [{ "If-Modified-Since": PAST }, 200],
      [{ "If-None-Match": tag, Range: "bytes=99-" }, 304],
      [{ "If-Match": OTHER, Range: "bytes=99-" }, 412],
    ];
    for (const [headers, status] of cases)
      for (const method of ["GET", "HEAD"])
        expect((await ask(method, "/conditional", headers)).status, JSON.stringify(headers)).toBe(status);
    expect((await get("/conditional", { "If-None-Match": tag })).headers).toMatchObject({
      etag: tag,
      "cache-control": expect.stringContaining("private"),
    });
    expect((await get("/absent", { "If-Match": "*" })).status).toBe(404);
  });

  test("a write that fails one gets 412, never 304, and changes nothing", async () => {
    const { tag, date } = await validators("/guarded");
    for (const headers of [
      { "If-Match": OTHER },
      { "If-None-Match": "*" },
      { "If-None-Match": tag },
      { "If-Unmodified-Since": PAST },
    ])
      for (const method of ["PUT", "DELETE"])
        expect(codeOf(await ask(method, "/guarded", headers, ""))).toBe("precondition-failed");
    expect((await ask("PUT", "/absent", { "If-Match": "*" }, "x")).status).toBe(412);
    await put("/guarded", "new", { "If-Match": tag, "If-Modified-Since": date });
  });

  test("If-Range gives the part only for a strong match", async () => {
    const status = async (target: string, ifRange: string, Range = "bytes=0-0"): Promise<number> =>
      (await get(target, { Range, "If-Range": ifRange })).status;
    const first = await validators("/resumed");
    const tried = [first.tag, first.date, `W/${first.tag}`, OTHER, PAST, "nonsense"];
    expect(await Promise.all(tried.map((value) => status("/resumed", value)))).toEqual([206, 206, 200, 200, 200, 200]);
    // Two versions can share a second, so now a date is weak.
    const second = await validators("/resumed");
    expect(await Promise.all([second.tag, second.date, first.tag].map((value) => status("/resumed", value)))).toEqual([
      206, 200, 200,
    ]);
    expect(await status(`/resumed?version=${second.version}`, second.date)).toBe(206);
    expect(await status("/resumed", first.tag, "bytes=99-")).toBe(200);
  });
});

test("HEAD has GET's headers and ignores Range. It, a 304 and a 416 read no bytes", async () => {
  const bytesRead = async (): Promise<unknown> => (await cluster.reports())[0]?.traffic?.bytesRead;
  const { headers } = await get("/large");
  const before = await bytesRead();
  expect(before).toBeGreaterThanOrEqual(LARGE.length);
  const head = await ask("HEAD", "/large", { Range: "bytes=0-0" });
  expect([head.status, { ...head.headers, date: "" }]).toEqual([200, { ...headers, date: "" }]);
  expect(headers).toMatchObject({ "accept-ranges": "bytes", "content-length": String(LARGE.length) });
  await Promise.all([get("/large", { "If-None-Match": "*" }), get("/large", { Range: "bytes=-0" })]);
  expect(await bytesRead()).toBe(before);
});

test("only public names may be in a shared cache, and only their versions for long", async () => {
  const [open, closed] = [await put("/public/cached", "x"), await put("/cached", "x")];
  const policy = async (name: string): Promise<unknown> => (await get(name)).headers["cache-control"];
  expect(await policy(`/public/cached?version=${open.version}`)).toBe(
    "public, max-age=31536000, immutable, no-transform",
  );
  expect(await policy("/public/cached")).toBe("public, no-cache, no-transform");
  for (const name of ["/cached", `/cached?version=${closed.version}`])
    expect(await policy(name)).toBe("private, no-cache, no-transform");
  const link = await fetch((await newShare(cluster, { name: "/cached", version: closed.version })).url);
  expect(link.headers.get("Cache-Control")).toMatch(/^private/);
  for (const name of ["/public/cached?version=1", "?prefix=/public/"]) expect(await policy(name)).toBe("no-store");
});

test("a wrong method gets 405 with Allow", async () => {
  const { status, headers } = await ask("POST", "/a");
  expect([status, headers.allow?.split(", ").sort()]).toEqual([405, ["DELETE", "GET", "HEAD", "PUT"]]);
});

describe("what is kept with an object", () => {
  test("headers and metadata come back byte for byte, and belong to their version", async () => {
    const kept = {
      "content-type": 'text/plain; charset="euc-kr"',
      "content-disposition": wire('attachment; filename="서울 é.txt"'),
      "content-language": "ko, en",
      "difs-meta-city": wire("서울 🌸 é"),
      "difs-meta-constructor": 'a, "b"; c',
      "difs-meta-empty": "",
    };
    const { version } = await put("/described", "x", { ...kept, "Set-Cookie": "a=b", "Cache-Control": "public" });
    await put("/described", "y");
    for (const method of ["GET", "HEAD"]) {
      const { headers } = await ask(method, `/described?version=${version}`);
      expect(headers).toMatchObject({ ...kept, "cache-control": expect.stringMatching(/^private/) });
      expect(headers).not.toHaveProperty("set-cookie");
    }
    expect((await cluster.client.manifest("/described", { version })).info.metadata).toMatchObject({
      city: "서울 🌸 é",
    });
    expect((await get("/described")).headers).not.toHaveProperty("difs-meta-city");
  });

  test("a value that could not come back as it was sent is refused", async () => {
    for (const header of ["Difs-Meta-City", "Content-Disposition"]) {
      const response = await ask("PUT", "/latin", { [header]: "Orl\xe9ans" }, "x");
      expect([response.status, String(response.body)]).toEqual([400, expect.stringContaining("UTF-8")]);
    }
  });

  test("metadata may fill its limit and no more", async () => {
    const value = "v".repeat(LIMITS.metadataBytes - 1);
    await put("/full", "x", { "Difs-Meta-K": value });
    expect((await get("/full")).headers["difs-meta-k"]).toBe(value);
    expect(codeOf(await ask("PUT", "/full", { "Difs-Meta-Kk": value }, "x"))).toBe("too-large");
  });

  test.each([
    ["gzip", gzipSync("small")],
    ["gzip", gzipSync(randomBytes(300_000))],
    ["br", brotliCompressSync("small")],
    [undefined, Buffer.from("compressible ".repeat(5000))],
  ])("Content-Encoding %s is never added, undone or done twice", async (encoding, stored) => {
    await put("/encoded", stored, { "Content-Type": "text/plain", ...(encoding && { "Content-Encoding": encoding }) });
    for (const accept of [
      {},
      { "Accept-Encoding": "identity" },
      { "Accept-Encoding": "gzip" },
      { "Accept-Encoding": "br, gzip;q=0" },
    ]) {
      const { headers, body } = await get("/encoded", accept);
      expect([headers["content-encoding"], headers["content-length"], sha256(body)]).toEqual([
        encoding,
        String(stored.length),
        sha256(stored),
      ]);
      expect((await ask("HEAD", "/encoded", accept)).headers["content-length"]).toBe(String(stored.length));
      expect((await get("/encoded", { ...accept, Range: "bytes=1-3" })).body).toEqual(stored.subarray(1, 4));
    }
  });

  test.each([0, 5, EXTENT_BYTES + 1])("Content-Digest of %i bytes is checked before the commit", async (size) => {
    const bytes = randomBytes(size);
    const digest = (bits: number, of: Uint8Array | string = bytes): string =>
      `sha-${bits}=:${createHash(`sha${bits}`).update(of).digest("base64")}:`;
    const { highest } = await cluster.client.log();
    for (const [value, code] of [
      [digest(256, "other"), "digest-mismatch"],
      [`${digest(256)}, ${digest(512, "other")}`, "digest-mismatch"],
      ["md5=:AA==:", "bad-request"],
    ] as const)
      expect(codeOf(await ask("PUT", "/digested", { "Content-Digest": value }, bytes))).toBe(code);
    expect((await put("/digested", bytes, { "Content-Digest": `${digest(512)}, ${digest(256)}` })).glsn).toBe(
      highest + 1,
    );
    expect((await ask("HEAD", "/digested")).headers["repr-digest"]).toBe(digest(256));
  });
});

test("awkward names round-trip through HTTP, NDN, listings and the feed", async () => {
  // The name's own header, /names, and the last component's header take 15 bytes.
  const room = LIMITS.nameBytes - 15;
  const longest = ["x".repeat(room), `${"한".repeat(Math.floor(room / 3))}${"%".repeat(room % 3)}`];
  const leaves = [
    " a b ",
    "a+b",
    "100%",
    "%41",
    "a#b",
    "a?b",
    "year=2024",
    "v=1",
    "8=a",
    "a&b;c",
    "a\\b",
    "a\nb",
    "\ufeffa",
    "🌸👩‍👩‍👧",
    "한글",
    "한글".normalize("NFD"),
    ...longest,
  ];
  const live = follower(cluster.client, (await cluster.client.log()).highest + 1);
  using consumer = await StockConsumer.connect(cluster.url, cluster.token);
  const expected = [];
  for (const leaf of leaves) {
    const name = new Name(["names", new Component(8, new TextEncoder().encode(leaf))]);
    const fields = { name: `/names/${leaf}`, ndn: name.toString() };
    const [path, bytes] = [`/names/${encodeURIComponent(leaf)}`, randomBytes(9000, leaf)];
    expect(await put(path, bytes)).toMatchObject(fields);
    const digests = [await get(path), await get(`?ndn=${encodeURIComponent(fields.ndn)}`)].map(({ body }) =>
      sha256(body),
    );
    expect([...digests, await consumer.digestOf(name)], leaf).toEqual(Array(3).fill(sha256(bytes)));
    expect((await cluster.client.list({ prefix: fields.name })).objects).toMatchObject([fields]);
    expected.push(fields);
  }
  await until(() => live.entries.length === leaves.length);
  live.stop();
  expect(live.entries).toMatchObject(expected);
  expect((await wholeLog(cluster.client)).slice(-leaves.length)).toMatchObject(expected);
  expected.sort((a, b) => Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)));
  expect(await Array.fromAsync(cluster.client.listAll({ prefix: "/names/", limit: 1 }))).toMatchObject(expected);
  expect(codeOf(await ask("PUT", `/names/${"x".repeat(room + 1)}`, {}, "x"))).toBe("bad-name");
});

test("in Chromium, stored pages run no script, media load, and another origin can call the API", async (context) => {
  const script = '<script>document.documentElement.setAttribute("data-ran", "yes")</script>';
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7">${script}</svg>`;
  const referrers: string[] = [];
  const site = await mockServer((request, response) => {
    if (request.url === "/pixel") referrers.push(request.headers.referer ?? "");
    response.writeHead(200, { "Content-Type": "text/html", "Cache-Control": "no-store" }).end(script);
  });
  const page = await (await startBrowser(context)).newPage();
  const ran = async (url: string): Promise<boolean> => {
    await page.goto(url);
    return page.evaluate('document.documentElement.hasAttribute("data-ran")');
  };
  const urlOf = (name: string): string => `${cluster.url}/v1/objects/web/${name}?token=${cluster.token}`;

  const pages = [
    ["text/html", `<meta name="referrer" content="unsafe-url"><img src="${site}/pixel">${script}`],
    ["image/svg+xml", svg],
    ["application/xhtml+xml", `<html xmlns="http://www.w3.org/1999/xhtml">${script}</html>`],
    ["text/plain, text/html", script],
  ] as const;
  for (const [index, [type, body]] of pages.entries()) {
    await put(`/web/${index}`, body, { "Content-Type": type });
    expect([await ran(urlOf(String(index))), await page.evaluate("origin")], type).toEqual([false, "null"]);
  }
  // The second visit is answered with a 304.
  expect(await ran(urlOf("0"))).toBe(false);
  expect(new Set(referrers)).toEqual(new Set([""]));
  expect(await ran(site)).toBe(true);

  // The page makes its own picture and film, and stores them from its own origin.
  const stored = await page.evaluate(
    async ({ base, token }) => {
      const canvas = Object.assign(document.createElement("canvas"), { width: 16, height: 16 });
      const pen = canvas.getContext("2d") as CanvasRenderingContext2D;
      const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: "video/webm" });
      const chunks: Blob[] = [];
      recorder.ondataavailable = ({ data }) => data.size > 0 && chunks.push(data);
      recorder.start(20);
      while (chunks.length < 3) {
        pen.fillRect(0, 0, 1 + (performance.now() % 15), 8);
        await new Promise(requestAnimationFrame);
      }
      await new Promise((resolve) => Object.assign(recorder, { onstop: resolve }).stop());
      const files = {
        png: await new Promise<Blob | null>((resolve) => canvas.toBlob(resolve)),
        webm: new Blob(chunks, { type: "video/webm" }),
      };
      const headers = { Authorization: `Bearer ${token}`, "Difs-Meta-By": "page" };
      for (const [name, body] of Object.entries(files))
        await fetch(`${base}/${name}`, { method: "PUT", headers, body });
      const part = await fetch(`${base}/png`, { headers: { ...headers, Range: "bytes=1-3" } });
      const refused = await fetch(`${base}/png`, { method: "DELETE" });
      return [
        await part.text(),
        ...["Content-Range", "Difs-Meta-By"].map((name) => part.headers.get(name)),
        (await refused.json()).code,
      ];
    },
    { base: `${cluster.url}/v1/objects/web`, token: cluster.token },
  );
  expect(stored).toEqual(["PNG", expect.stringMatching(/^bytes 1-3\//), "page", "unauthorized"]);

  const widths = (): Promise<unknown> =>
    page.evaluate('[...document.querySelectorAll("img, video")].map((it) => it.naturalWidth ?? it.videoWidth)');
  await page.setContent(
    `<img src="${urlOf("1")}"><img src="${urlOf("png")}"><video src="${urlOf("webm")}" preload="auto"></video>`,
  );
  await expect.poll(widths, { timeout: 20_000 }).toEqual([7, 16, 16]);
  for (const name of ["png", "webm"]) {
    await page.goto(urlOf(name));
    await expect.poll(widths, { timeout: 20_000 }).toEqual([16]);
  }
}, 120_000);

test("generated requests never get a 5xx or hang", async () => {
  const { id } = await granted<{ id: string }>(cluster, "POST /v1/uploads", { name: "/team/upload" });
  const { version } = await put("/team/doc", randomBytes(9000));
  const { cursor } = await cluster.client.list({ limit: 1 });
  const printable = fc.string({ maxLength: 3 });
  const text = fc.oneof(
    nearly(URI_PIECES),
    fc.constantFrom(...NUMBERS, String(version), cursor as string, "/team/doc"),
  );
  const headerText = nearly(
    ["bytes=", "-", ",", '"', "W/", "*", "sha-256=:", ":", "gzip", "Sun, 06 Nov 1994 08:49:37 GMT", "\xff", wire("한")],
    printable,
  );
  const headerNames = [
    "Range",
    "If-Range",
    "If-Match",
    "If-None-Match",
    "If-Modified-Since",
    "If-Unmodified-Since",
    "Content-Digest",
    "Content-Type",
    "Content-Encoding",
    "Content-Disposition",
    "Difs-Meta-A",
    "Difs-Meta-",
    "Idempotency-Key",
    "Last-Event-ID",
    "Access-Control-Request-Headers",
  ];
  const queryKeys = ["ndn", "version", "prefix", "delimiter", "limit", "cursor", "at", "from", "generation"];
  const bodyKeys = [
    "name",
    "ndn",
    "prefix",
    "rights",
    "kind",
    "ttlSeconds",
    "label",
    "version",
    "size",
    "partSize",
    "contentType",
    "metadata",
    "range",
    "confirm",
    "zone",
    "parent",
  ];
  const value = fc.oneof(
    text,
    fc.maxSafeInteger(),
    fc.jsonValue({ maxDepth: 1 }),
    fc.dictionary(text, text, { maxKeys: 2 }),
  );
  const requests = fc.record({
    // A recovery that is not needed takes seconds to say so.
    row: fc.constantFrom(...HTTP_ROWS.filter(({ request }) => request !== "POST /v1/recover")),
    method: fc.option(fc.constantFrom("GET", "HEAD", "PUT", "POST", "PATCH", "DELETE", "OPTIONS"), { freq: 2 }),
    part: fc.option(
      nearly(URI_PIECES, printable).map((piece) => piece.replace(/[ #]/g, "")),
      { freq: 2 },
    ),
    query: fc.dictionary(fc.constantFrom(...queryKeys), text, { maxKeys: 1 }),
    headers: fc.dictionary(fc.constantFrom(...headerNames), headerText, { maxKeys: 2 }),
    changes: fc.dictionary(fc.constantFrom(...bodyKeys), value, { maxKeys: 1 }),
  });
  const statuses = new Set<number>();
  await fc.assert(
    fc.asyncProperty(requests, async ({ row, method, part, query, headers, changes }) => {
      const [usual, pattern] = row.request.split(" ") as [string, string];
      const path = pattern.replace(/NAME|UPLOAD|unknown|idle/, (slot) => part ?? (slot === "UPLOAD" ? id : "doc"));
      const response = await call(`${path}${path.includes("?") ? "&" : "?"}${new URLSearchParams(query)}`, {
        method: method ?? usual,
        headers: { ...headers, ...(row.websocket && WEBSOCKET_HEADERS) },
        body: row.body === undefined ? undefined : JSON.stringify({ ...(row.body as object), ...changes }),
      });
      statuses.add(response.status);
      expect(response.status, String(response.body)).toBeLessThan(500);
    }),
    { seed: SEED, numRuns: 1000, endOnFailure: true },
  );
  expect([...statuses]).toEqual(expect.arrayContaining([200, 201, 400, 404, 405]));
  expect(cluster.edge.host.output).not.toMatch(/"bug"|uncaught/i);
  expect(cluster.edge.host.output).not.toMatch(ANY_TOKEN);
}, 120_000);
