import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { consume } from "@ndn/endpoint";
import { Ed25519, RSA } from "@ndn/keychain";
import { Keyword, Segment, Version } from "@ndn/naming-convention2";
import { enableNfdPrefixReg, invoke, invokeGeneric } from "@ndn/nfdmgmt";
import { Component, Data, digestSigning, ImplicitDigest, Interest, Name, ValidityPeriod } from "@ndn/packet";
import { Metadata, serveMetadata } from "@ndn/rdr";
import { BufferChunkSource, fetch as fetchSegments, serve } from "@ndn/segmented-object";
import { Decoder, Encoder, NNI } from "@ndn/tlv";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { LIMITS } from "../../core/limits.ts";
import { nameHash } from "../../core/names.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { difs } from "../support/difs.ts";
import { problemIn, StockConsumer } from "../support/ndn.ts";
import { randomBytes, sha256 } from "../support/random.ts";
import {
  type Cutting,
  ended,
  type Key,
  makeKey,
  marker,
  packetsOf,
  RepoClient,
  repoNgCommand,
  repoNgInterest,
} from "../support/repo-client.ts";
import { until } from "../support/until.ts";

vi.setConfig({ testTimeout: 90_000, maxConcurrency: 16 });

let cluster: Cluster;
let alice: Key;

beforeAll(async () => {
  [cluster, alice] = await Promise.all([startCluster(), makeKey("/alice")]);
  await cluster.client.trustKey(alice.certificate, "/alice");
  await untilTrusted(alice, "/alice");
}, 120_000);
afterAll(() => cluster?.stop());

const admin = (): Promise<RepoClient> => RepoClient.connect(cluster.url, cluster.token);
const stranger = (): Promise<RepoClient> => RepoClient.connect(cluster.url);
const v = (path: string, version = 1): Name => new Name(path).append(Version, version);
const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString();
const contentOf = (packets: Data[]): Buffer => Buffer.concat(packets.map(({ content }) => content));
const wires = (packets: Data[]): string[] => packets.map((data) => sha256(Encoder.encode(data)));
const http = (path: string, init?: RequestInit): Promise<Response> => cluster.fetch(`/v1/objects${path}`, init);
const httpStatus = async (path: string): Promise<number> => (await http(path, { method: "HEAD" })).status;

/** Segments that all differ, so that any mix-up shows. */
function object(prefix: Name, count: number, cutting?: Cutting, size = 1000): Promise<Data[]> {
  const contents = Array.from({ length: count }, () => crypto.getRandomValues(new Uint8Array(size)));
  return packetsOf(prefix, contents, cutting);
}

/** A Face learns of a change when it next fetches the map. */
async function untilTrusted({ signer }: Key, prefix: string, trusted = true): Promise<void> {
  using client = await stranger();
  const probe = new Name(prefix).append("probe", Segment.create(0));
  await until(async () => ((await client.plain("delete", probe, { signer })).status === 200) === trusted, {
    everyMs: 200,
  });
}

async function expectStored(path: string, packets: Data[]): Promise<void> {
  using reader = await admin();
  const read = await Promise.all(packets.map(({ name }) => reader.ask(new Interest(name))));
  expect(wires(read)).toEqual(wires(packets));
  expect(sha256(await (await http(path)).bytes())).toBe(sha256(contentOf(packets)));
}

async function insert(name: Name, packets: Data[]): ReturnType<RepoClient["plain"]> {
  using client = (await admin()).serve(packets);
  return await client.plainInsert(name);
}

describe("a signed 20 MB object", () => {
  const bytes = randomBytes(20_000_000);
  const contents = Array.from({ length: 2500 }, (_, index) => bytes.subarray(index * 8000, (index + 1) * 8000));

  test.each<[string, (client: RepoClient, name: Name) => Promise<unknown>, object]>([
    ["repo-ng", (client, name) => client.repoNgInsert({ name, start: 0 }, { ...alice, old: true }), { count: 2500 }],
    [
      "python",
      (client, name) => client.python("insert", [{ name, start: 0, end: 2499 }], alice.signer),
      { objects: [{ status: 200, count: 2500 }] },
    ],
    [
      "plain",
      (client, name) => client.plainInsert(name, alice),
      { packets: 2500, bytes: 20e6, result: { version: 1, size: 20e6 } },
    ],
  ])("comes back unchanged from the %s form", async (form, send, reply) => {
    const path = `/alice/${form}`;
    const packets = await packetsOf(v(path), contents, alice);
    using client = (await stranger()).serve(packets);
    expect(await send(client, v(path))).toMatchObject({ status: 200, ...reply });

    using consumer = await StockConsumer.connect(cluster.url, cluster.token);
    const read = await Array.fromAsync(fetchSegments(v(path), { fw: consumer.fw, verifier: alice.verifier }));
    expect(wires(read)).toEqual(wires(packets));
    expect(sha256(await (await http(path)).bytes())).toBe(sha256(bytes));
    const part = await http(path, { headers: { Range: "bytes=4095990-8200000" } });
    expect([part.status, sha256(await part.bytes())]).toEqual([206, sha256(bytes.subarray(4_095_990, 8_200_001))]);
  });
});

describe("stock NDNts", () => {
  test.each(["/localhost/nfd", "/localhop/nfd"])(
    "registers and unregisters at %s, with the fields that ndn-cxx requires",
    async (at) => {
      using stock = await StockConsumer.connect(cluster.url);
      for (const face of stock.fw.faces) face.addRoute(at, false);
      const options = { cOpts: { fw: stock.fw }, prefix: new Name(at) };
      const name = new Name("/producer");
      const fields = async (verb: "rib/register" | "rib/unregister"): Promise<unknown> => {
        const { statusCode, body } = await invoke(verb, { name, origin: 65 }, options);
        const found: Record<number, unknown> = {};
        for (const { vd } = new Decoder(body as Uint8Array).read(); !vd.eof; ) {
          const field = vd.read();
          found[field.type] = field.type === 7 ? String(new Name(field.value)) : field.nni;
        }
        return [statusCode, found];
      };
      expect(await fields("rib/register")).toEqual([200, { 7: "/8=producer", 105: 256, 111: 65, 106: 0, 108: 1 }]);
      expect(await fields("rib/unregister")).toEqual([200, { 7: "/8=producer", 105: 256, 111: 65 }]);
      expect((await invokeGeneric("rib/register", [104], options)).statusCode).toBe(400);
    },
  );

  test("publishes by the plain form, which finds the version by RDR, and reads the status by RDR", async () => {
    using stock = await StockConsumer.connect(cluster.url, cluster.token);
    const { fw } = stock;
    for (const face of fw.faces) enableNfdPrefixReg(face);
    const bytes = randomBytes(100_000);
    serve(v("/stock", 6), new BufferChunkSource(Buffer.from("older")), { pOpts: { fw } });
    serve(v("/stock", 7), new BufferChunkSource(bytes), { pOpts: { fw } });
    serveMetadata(new Metadata(v("/stock", 7)), { pOpts: { fw } });
    const accepted = await consume(new Interest("/difs/insert/stock", Interest.CanBePrefix), { fw });
    expect(JSON.parse(text(accepted.content))).toMatchObject({ name: "/stock", state: "running" });
    const status = await ended(async () =>
      JSON.parse(text(await fetchSegments(await stock.discover("/difs/watch/check/stock"), { fw }))),
    );
    expect(status).toMatchObject({ state: "done", result: { version: 7, size: bytes.length } });
    expect(sha256(await (await http("/stock")).bytes())).toBe(sha256(bytes));
  });
});

describe.concurrent("packets", () => {
  test("of uneven sizes, some empty, are read by range", async () => {
    const packets = await packetsOf(
      v("/uneven"),
      [7000, 0, 1, 8000, 333, 0, 5000].map((size) => crypto.getRandomValues(new Uint8Array(size))),
      { final: "last" },
    );
    expect(await insert(v("/uneven"), packets)).toMatchObject({ status: 200 });
    await expectStored("/uneven", packets);
    const part = await http("/uneven", { headers: { Range: "bytes=6999-15100" } });
    expect(Buffer.from(await part.bytes())).toEqual(contentOf(packets).subarray(6999, 15_101));
  });

  test.each([
    ["unversioned", new Name("/unversioned"), undefined],
    ["old-marker", new Name("/old-marker"), marker],
    ["by-prefix", v("/by-prefix", 9), undefined],
  ])("that are %s are found from the bare name", async (path, prefix, number) => {
    const packets = await object(prefix, 12, number && { number });
    expect(await insert(new Name(path), packets.toReversed())).toMatchObject({ status: 200, packets: 12 });
    await expectStored(`/${path}`, packets);
  });

  test("with old markers are found by repo-ng's form, and DIFS's hint goes on each Interest", async () => {
    const packets = await object(new Name("/hinted"), 300, { number: marker, final: "last" });
    using client = (await admin()).serve(packets);
    const reply = await client.repoNgInsert({ name: new Name("/hinted"), start: 0 }, {}, [
      31,
      [30, NNI(1)],
      new Name("/site"),
    ]);
    expect(reply).toMatchObject({ status: 200, count: 300 });
    expect(new Set(client.asked.map(({ fwHint }) => String(fwHint?.delegations)))).toEqual(new Set(["/8=site"]));
    await expectStored("/hinted", packets);
  });

  test("named one by one make one change for each object, with their digests checked", async () => {
    const packets = await object(v("/listed"), 9);
    const single = new Data("/listed-single", Buffer.from("one"));
    await digestSigning.sign(single);
    using client = (await admin()).serve([...packets, single]);
    const wrong = single.name.append(ImplicitDigest, new Uint8Array(32));
    expect(await client.python("insert", [{ name: wrong }])).toMatchObject({ status: 400 });
    expect(await httpStatus("/listed-single")).toBe(404);

    const names = await Promise.all([...packets.toReversed(), single].map((data) => data.computeFullName()));
    const reply = await client.python(
      "insert",
      names.map((name) => ({ name })),
      undefined,
      new Name("/site"),
    );
    expect(reply).toMatchObject({ status: 200, objects: names.map(() => ({ status: 200, count: 1 })) });
    expect(String(client.asked.at(-1)?.fwHint?.delegations)).toBe("/8=site");
    await expectStored("/listed", packets);
    await expectStored("/listed-single", [single]);
    expect((await cluster.client.log()).entries.filter(({ name }) => name === "/listed")).toHaveLength(1);

    expect(await client.python("delete", [{ name: wrong }])).toMatchObject({ status: 200, objects: [{ count: 0 }] });
    expect(await httpStatus("/listed-single")).toBe(200);
    expect(
      await client.python(
        "delete",
        names.map((name) => ({ name })),
      ),
    ).toMatchObject({ status: 200 });
    expect([await httpStatus("/listed"), await httpStatus("/listed-single")]).toEqual([404, 404]);
  });

  test("add to an incomplete version, from commands that run at once", async () => {
    const name = v("/growing");
    const packets = await object(name, 100);
    using client = (await admin()).serve(packets);
    const parts = Array.from({ length: 9 }, (_, index) => ({ name, start: 10 + index * 10, end: 19 + index * 10 }));
    for (const reply of await Promise.all(parts.map((part) => client.python("insert", [part]))))
      expect(reply.status).toBe(200);
    expect(await httpStatus("/growing")).toBe(409);
    expect(await client.repoNgInsert({ name, end: 14 })).toMatchObject({ status: 200, count: 15 });
    await expectStored("/growing", packets);
  });

  test("that are lost are asked for again", async () => {
    const packets = await object(v("/lossy"), 200);
    using client = (await admin()).serve(packets);
    const unlucky = new Set(packets.filter((_, segment) => segment % 37 === 0));
    client.respond = (data) => unlucky.delete(data) || client.send(data);
    expect(await client.plainInsert(v("/lossy"))).toMatchObject({ status: 200, packets: 200 });
    await expectStored("/lossy", packets);
  });

  test("with no FinalBlockId end an open python insert at the first that cannot be had", async () => {
    using client = (await admin()).serve(await object(v("/open"), 5, { final: "none" }));
    expect(await client.python("insert", [{ name: v("/open"), start: 0 }])).toMatchObject({
      status: 200,
      objects: [{ count: 5 }],
    });
    expect((await cluster.client.manifest("/open")).info.packets).toMatchObject({ runs: [[0, 4]], complete: false });
  });

  async function expectFailure(path: string, code: string, misbehave: (client: RepoClient, data: Data) => unknown) {
    const packets = await object(v(path), 620, {}, 100);
    using client = (await admin()).serve(packets);
    using watcher = await admin();
    // By then a whole extent has gone to the agents.
    client.respond = (data) => (data === packets[600] ? misbehave(client, data) : client.send(data));
    await client.plain("insert", v(path));
    const status = await watcher.plainEnd(v(path));
    expect(status, status.error?.detail).toMatchObject({ state: "failed", error: { code }, result: null });
    expect(await httpStatus(path)).toBe(404);
    expect(problemIn(await watcher.ask(new Interest(packets[0]?.name as Name)))?.code).toBe("not-found");
    expect(await watcher.plain("watch/check", v(path))).toEqual(status);
  }

  const altered = (change: (data: Data) => unknown) => async (client: RepoClient, data: Data) => {
    const copy = new Data(data);
    change(copy);
    await digestSigning.sign(copy);
    client.send(copy);
  };

  test.each<[string, string, (client: RepoClient, data: Data) => unknown]>([
    ["vanishes", "body-incomplete", (client) => client.socket.terminate()],
    ["stalls", "too-slow", () => {}],
    ["refuses", "too-slow", altered((data) => Object.assign(data, { contentType: 3 }))],
    ["misnames", "too-slow", altered((data) => Object.assign(data, { name: new Name("/other") }))],
    ["contradicts", "bad-packet", altered((data) => Object.assign(data, { finalBlockId: Segment.create(3) }))],
    ["garbles", "bad-packet", (client) => client.send([6, [7, Uint8Array.of(8, 9)]])],
    ["overfills", "too-large", altered((data) => Object.assign(data, { content: new Uint8Array(8800) }))],
  ])("from a producer that %s leave a final failure and nothing visible", (how, code, misbehave) =>
    expectFailure(`/failing/${how}`, code, misbehave),
  );

  test("of an open python insert are not kept if the face closes", async () => {
    const packets = await object(v("/open-closed"), 5, { final: "none" });
    using client = (await admin()).serve(packets);
    using watcher = await admin();
    const { notify, digest } = await client.pythonMessage("insert", [{ name: v("/open-closed"), start: 0 }]);
    await client.ask(notify);
    await until(() => client.asked.some(({ name }) => name.get(-1)?.equals(Segment.create(5))));
    client.socket.close();
    expect(await ended(() => watcher.pythonCheck("insert", digest))).toMatchObject({ status: 400 });
    expect(await httpStatus("/open-closed")).toBe(404);
  });
});

describe("a delete", () => {
  test("of some of a version's segments fails with the reason, in each form", async () => {
    const name = v("/partly");
    const packets = await object(name, 6);
    await insert(name, packets);
    using client = await admin();
    const reason = expect.stringMatching(/of the version's 6 stored segments/);
    expect(await client.repoNg(repoNgCommand("delete", { name, start: 0, end: 4 }))).toMatchObject({
      status: 400,
      reason,
    });
    expect(await client.plain("delete", name.append(Segment, 2))).toMatchObject({ error: { detail: reason } });
    const { status, digest } = await client.python("delete", [{ name, start: 1 }]);
    expect(status).toBe(400);
    const id = new Name([Keyword.create("delete"), digest.toString("hex")]);
    expect(await client.plain("watch/check", id)).toMatchObject({ error: { detail: reason } });
    await expectStored("/partly", packets);
  });

  test("takes only the version that it names", async () => {
    for (const version of [1, 2, 3, 4]) await insert(v("/doomed", version), await object(v("/doomed", version), 3));
    using client = await admin();
    const left = async () => (await cluster.client.versions("/doomed")).versions.map(({ version }) => version);
    const name = new Name("/doomed");
    const nothing = await client.python("delete", [{ name }, { name, start: 0 }, { name: v("/doomed") }]);
    expect(nothing).toMatchObject({ status: 200, objects: [{ count: 0 }, { count: 0 }, { count: 0 }] });
    expect(await left()).toEqual([4, 3, 2, 1]);
    expect(await client.python("delete", [{ name: v("/doomed"), start: 0 }])).toMatchObject({
      objects: [{ status: 200, count: 3 }],
    });
    const chosen = repoNgInterest("delete", [v("/doomed", 3), [206, NNI(77)]]);
    expect(await client.repoNg(chosen)).toMatchObject({ status: 200, process: 77n, count: 3 });
    expect(await client.repoNgCheck("delete", 77n)).toMatchObject({ status: 200, count: 3 });
    expect(await left()).toEqual([4, 2]);
    expect(await client.plain("delete", name)).toMatchObject({ state: "done", result: { version: null } });
    expect(await httpStatus("/doomed")).toBe(404);
  });
});

describe("trust", () => {
  const refusals = { status: 403, process: undefined };

  test("a token must cover every name, and a refused command pulls nothing", async () => {
    const make = async (prefix: string, right: "read" | "write") =>
      RepoClient.connect(cluster.url, (await cluster.client.createToken({ prefix, rights: [right] })).token);
    const packets = await object(v("/team/a"), 2);
    using writer = (await make("/team", "write")).serve(packets);
    using reader = await make("/team", "read");
    using neighbour = await make("/team2", "write");
    using nobody = await stranger();
    const span = { name: v("/team/a"), start: 0 };
    expect(await writer.python("insert", [span, { name: v("/other"), start: 0 }])).toMatchObject({ status: 403 });
    expect(await httpStatus("/team/a")).toBe(404);
    const { process } = await writer.repoNgInsert(span);
    expect(await reader.repoNgCheck("insert", process)).toMatchObject({ status: 200 });
    for (const client of [reader, neighbour, nobody]) {
      expect(await client.repoNgInsert(span)).toMatchObject(refusals);
      expect(await client.repoNg(repoNgCommand("delete", span))).toMatchObject(refusals);
      expect(await client.plain("delete", span.name)).toEqual(await client.plain("delete", v("/team/absent")));
      expect(client.asked).toEqual([]);
    }
    await expectStored("/team/a", packets);
  });

  test("a status is for its own face, hibernated or not, and for rights to its names", async () => {
    await cluster.client.addPublicPrefix("/alice/open");
    const name = v("/alice/open/seen");
    using client = (await stranger()).serve(await object(name, 1));
    using other = await stranger();
    expect(await client.plainInsert(name, alice)).toMatchObject({ status: 200 });
    const unknown = await other.plain("watch/check", v("/alice/open/never"));
    expect(unknown).toMatchObject({ code: "not-found" });
    for (const signing of [undefined, { ...alice, time: null }, { ...alice, time: 1 }])
      expect(await other.plain("watch/check", name, signing)).toEqual(unknown);
    expect(await other.plain("watch/check", name, alice)).toMatchObject({ status: 200 });
    await cluster.evict("Face", "face-0");
    expect(await client.plain("watch/check", name)).toMatchObject({ status: 200 });
  });

  test("a signature counts only from a trusted key, under its prefix, in time and unaltered", async () => {
    using client = await stranger();
    const span = { name: v("/alice/none"), start: 0 };
    const impostor = await makeKey(String(alice.signer.name));
    for (const old of [true, false]) {
      const send = (signing: object, target = span) =>
        client.repoNg(repoNgCommand("delete", target, { ...alice, old, ...signing }));
      expect(await send({})).toMatchObject({ status: 200 });
      expect(await send(impostor)).toMatchObject(refusals);
      expect(await send({}, { name: v("/alice2/none"), start: 0 })).toMatchObject(refusals);
      for (const offset of [-2, 2])
        expect((await send({ time: Date.now() + offset * LIMITS.signedTimeMs })).reason).toMatch(/signed time/);
      const interest = await repoNgCommand("insert", span, { ...alice, old });
      interest.name = interest.name.replaceAt(1, "delete");
      expect(await client.repoNg(interest)).toMatchObject(refusals);
    }
  });

  test("a replay is refused, and a retransmission is not", async () => {
    const span = { name: v("/alice/replayed"), start: 0 };
    const packets = await object(span.name, 2);
    using client = await stranger();
    using thief = await stranger();
    for (const signing of [{ old: true }, { old: true, time: null }, {}, { time: null }]) {
      const interest = await repoNgCommand("delete", span, { ...alice, ...signing });
      const first = await client.repoNg(interest);
      expect(first.status).toBe(200);
      await insert(span.name, packets);
      expect(await client.repoNg(interest)).toEqual(first);
      expect(await thief.repoNg(interest)).toMatchObject({ status: 403, reason: expect.stringMatching(/used before/) });
      expect(await httpStatus("/alice/replayed")).toBe(200);
    }
    const { message, notify, digest } = await client.pythonMessage("delete", [span], alice.signer);
    await client.ask(notify);
    expect(await ended(() => client.pythonCheck("delete", digest))).toMatchObject({ status: 200 });
    await insert(span.name, packets);
    expect(problemIn(await thief.serve([message]).ask(notify))?.code).toBe("forbidden");
    expect(await thief.pythonCheck("delete", digest)).toMatchObject({ status: 403 });
    expect(await httpStatus("/alice/replayed")).toBe(200);
  });

  test("difs trust adds RSA and Ed25519 keys from base64 and binary files, and removes them", async () => {
    const run = (...args: string[]) => difs(["trust", ...args], { env: cluster.env });
    const day = 86_400_000;
    const [rsa, edwards, early, expired] = await Promise.all([
      makeKey("/rsa", RSA),
      makeKey("/edwards", Ed25519),
      makeKey("/early", undefined, new ValidityPeriod(Date.now() + day, Date.now() + 2 * day)),
      makeKey("/expired", undefined, new ValidityPeriod(0, day)),
    ]);
    await expect(cluster.client.trustKey(expired.certificate, "/keys")).rejects.toThrow(/expired at 1970/);
    await expect(cluster.client.trustKey("AAAA", "/keys")).rejects.toThrow(/not an NDN certificate/);
    await cluster.client.trustKey(early.certificate, "/keys");
    const [base64, binary] = [join(cluster.dir, "rsa.cert"), join(cluster.dir, "edwards.cert")];
    writeFileSync(
      base64,
      Buffer.from(rsa.certificate)
        .toString("base64")
        .replace(/.{1,64}/g, "$&\n"),
    );
    writeFileSync(binary, edwards.certificate);
    for (const file of [base64, binary]) expect(await run("add", file, "/keys")).toMatchObject({ code: 0 });
    expect(String((await run()).stdout)).toMatch(/^\/rsa\/KEY\/\S+ {2}\/keys {2}until /m);
    await untilTrusted(rsa, "/keys");
    await untilTrusted(edwards, "/keys");
    await untilTrusted(early, "/keys", false);
    expect(await run("rm", base64)).toMatchObject({ code: 0 });
    await untilTrusted(rsa, "/keys", false);
    await untilTrusted(edwards, "/keys");
    await expect(cluster.client.distrustKey(String(rsa.signer.name))).rejects.toMatchObject({ code: "not-found" });
  });

  test("an insert ends when its token is revoked", async () => {
    const { id, token } = await cluster.client.createToken({ prefix: "/revoked", rights: ["write"] });
    using client = (await RepoClient.connect(cluster.url, token)).serve(await object(v("/revoked"), 1000, {}, 1));
    using watcher = await admin();
    client.respond = (data) => setTimeout(() => client.send(data), 100 * (data.name.get(-1)?.as(Segment) ?? 0)).unref();
    await client.plain("insert", v("/revoked"));
    await cluster.client.revokeToken(id);
    expect(await watcher.plainEnd(v("/revoked"))).toMatchObject({ status: 403, error: { code: "unauthorized" } });
  });
});

describe("refusals", () => {
  test("name what is wrong with a command", async () => {
    using client = await admin();
    const reasonFor = async (interest: Promise<Interest>) => (await client.repoNg(interest)).reason;
    expect(await reasonFor(repoNgCommand("insert", { name: v("/a"), start: 5, end: 4 }))).toMatch(
      /EndBlockId 4 is below/,
    );
    expect(await reasonFor(repoNgInterest("insert", [[204, NNI(0)]]))).toMatch(/type 7 is missing/);
    expect(await client.repoNgCheck("insert", 1n)).toMatchObject({ status: 404 });
    expect(await client.python("insert", [])).toMatchObject({ status: 403 });
    expect(await client.pythonCheck("insert", new Uint8Array(32))).toMatchObject({ status: 404 });
    for (const name of ["/", "/difs/x", `/${"x".repeat(LIMITS.nameBytes)}`])
      expect(await client.plain("insert", new Name(name))).toMatchObject({ code: "bad-name" });
    const odd = new Name([new Component(8, new Uint8Array(2000).fill(1))]);
    expect(await client.plain("delete", odd)).toMatchObject({ error: { code: "not-found" } });
  });

  test("bound the commands of a face and of a Face, until they end", async () => {
    const fill = (client: RepoClient, path: string) =>
      Promise.all(Array.from({ length: LIMITS.faceCommands }, (_, index) => client.plain("insert", v(path, index))));
    using first = await admin();
    using second = await admin();
    using third = await admin();
    const accepted = (await Promise.all([fill(first, "/first"), fill(second, "/second")])).flat();
    expect(new Set(accepted.map(({ status }) => status))).toEqual(new Set([300]));
    expect((await first.plain("insert", v("/more"))).detail).toContain(`at most ${LIMITS.faceCommands} commands`);
    expect((await third.plain("insert", v("/more"))).detail).toContain(`limit of ${LIMITS.pendingCommands} commands`);
    first.socket.close();
    second.socket.close();
    await until(async () => (await third.plain("delete", v("/more").append(Segment, 0))).status === 200);
  });

  test("keep another face's run from passing for one's own", async () => {
    using first = await admin();
    using second = await admin();
    const { run } = await first.plain("insert", v("/contested"));
    expect(await first.plain("insert", v("/contested"))).toMatchObject({ run });
    expect(await second.plain("insert", v("/contested"))).toMatchObject({ code: "conflict" });
  });

  test("keep other bytes from a packet's name, even after a delete and a trim", async () => {
    const name = v("/taken");
    const [packets, others] = await Promise.all([object(name, 8), object(name, 8)]);
    const conflict = { state: "failed", error: { code: "conflict" } };
    await insert(name, packets);
    expect(await insert(name, packets.with(5, others[5] as Data))).toMatchObject(conflict);
    await cluster.client.delete("/taken");
    expect(await insert(name, others)).toMatchObject(conflict);
    await cluster.client.trimLog();
    expect(await insert(name, others)).toMatchObject(conflict);
    expect(await insert(name, packets)).toMatchObject({ state: "done" });
    await expectStored("/taken", packets);
    const { version } = await cluster.client.put("/taken", "over HTTP");
    expect(await insert(v("/taken", version), await object(v("/taken", version), 1))).toMatchObject(conflict);
  });
});

describe("faults that other repos had", () => {
  /** An insert that stands still at segment `at` until it is released. */
  async function held(name: Name, packets: Data[], at: number) {
    const client = (await admin()).serve(packets);
    let open = false;
    client.respond = (data) => (open || data !== packets[at]) && client.send(data);
    const { process } = await client.repoNg(repoNgCommand("insert", { name, start: 0 }));
    await until(() => client.asked.some((interest) => interest.name.equals(packets[at]?.name as Name)));
    const release = () => {
      open = true;
      return ended(() => client.repoNgCheck("insert", process));
    };
    return Object.assign(client, { process, release });
  }

  test("the producer's signature is not lost", async () => {
    using client = (await admin()).serve(await object(v("/signed"), 1, alice, 10));
    await client.plainInsert(v("/signed"));
    await expect(
      alice.verifier.verify(await client.ask(new Interest(v("/signed").append(Segment, 0)))),
    ).resolves.toBeUndefined();
  });

  test("a repeated insert does not hang, and changes nothing", async () => {
    using client = (await admin()).serve(await object(v("/again"), 200));
    const first = await client.plainInsert(v("/again"));
    const second = await client.plainInsert(v("/again"));
    expect(second).toMatchObject({ status: 200, result: { glsn: first.result?.glsn } });
    expect(second.run).not.toBe(first.run);
  });

  test("no manifest is visible before its data", async () => {
    const packets = await object(v("/early"), 600, {}, 8000);
    using client = await held(v("/early"), packets, 599);
    expect(await until(async () => (await client.repoNgCheck("insert", client.process)).count === 598)).toBe(true);
    expect((await cluster.fetch("/v1/manifests/early")).status).toBe(404);
    expect(await client.release()).toMatchObject({ status: 200, count: 600 });
    await expectStored("/early", packets);
  });

  test("a size that is an exact multiple of the segment size has no segment too many or too few", async () => {
    const packets = await object(v("/exact"), LIMITS.extentSegments, {}, 100);
    await insert(v("/exact"), packets);
    expect((await cluster.client.manifest("/exact")).info).toMatchObject({
      size: 51_200,
      segmentSize: 100,
      packets: { final: 511 },
    });
    await expectStored("/exact", packets);
  });

  test("segments are not written in arrival order", async () => {
    const packets = await object(v("/shuffled"), 150);
    using client = (await admin()).serve(packets);
    const late: Data[] = [];
    client.respond = (data) =>
      late.unshift(data) === 1 && setTimeout(() => late.splice(0).map((packet) => client.send(packet)), 5);
    expect(await client.plainInsert(v("/shuffled"))).toMatchObject({ status: 200 });
    await expectStored("/shuffled", packets);
  });

  test("a status reply is not cached, here or on the way", async () => {
    using client = await held(v("/fresh"), await object(v("/fresh"), 3), 2);
    const check = await repoNgInterest("insert check", [[206, NNI(client.process as bigint)]]);
    expect((await client.ask(check)).freshnessPeriod).toBe(1);
    expect(await client.repoNg(check)).toMatchObject({ status: 300 });
    await client.release();
    expect(await client.repoNg(check)).toMatchObject({ status: 200 });
  });

  test("an oversized packet closes the connection with the reason", async () => {
    using client = (await admin()).serve(await object(v("/oversized"), 1, {}, 8800));
    await client.plain("insert", v("/oversized"));
    expect(await client.closed).toEqual({ code: 1009, reason: expect.stringContaining("The limit is 8800") });
  });

  /** A name whose hash, in hex, has these first digits. */
  const hashedTo = (digits: RegExp): string => {
    for (let index = 0; ; index++) {
      if (
        digits.test(
          nameHash(new Name(`/moved/${index}`))
            .toString(16)
            .padStart(8, "0"),
        )
      )
        return `/moved/${index}`;
    }
  };
  const survivors = new Map<string, Data[]>();

  test("hashes that start with 0 move with the rest, and so does a running insert", async () => {
    for (const path of [/^00/, /^0f/].map(hashedTo)) {
      survivors.set(path, await object(v(path), 20, alice));
      await insert(v(path), survivors.get(path) as Data[]);
    }
    const path = hashedTo(/^0e/);
    const packets = await object(v(path), 300, {}, 100);
    using client = (await admin()).serve(packets);
    let moving = true;
    let next = 0;
    // One packet now and then keeps the insert alive for as long as the moves take.
    client.respond = (data) => {
      if (!moving) client.send(data);
      else if (data === packets[next] && client.asked.filter(({ name }) => name.equals(data.name)).length > 1)
        client.send(packets[next++]);
    };
    await client.plain("insert", v(path));
    for (let lowest = "ffffffff"; lowest >= "0e000000"; ) {
      const { version, keyspace } = await cluster.client.keyspace();
      await until(() => cluster.client.split(keyspace[0]?.range as string));
      await until(async () => (await cluster.client.keyspace()).version > version);
      lowest = (await cluster.client.keyspace()).keyspace[0]?.end as string;
    }
    expect(await client.plain("watch/check", v(path))).toMatchObject({ state: "running" });
    moving = false;
    expect(await client.plainEnd(v(path))).toMatchObject({ state: "done" });
    survivors.set(path, packets);
    for (const [stored, expected] of survivors) await expectStored(stored, expected);
  });

  test("a status is not stuck at 300 when the edge is killed, and objects are reachable after the restart", async () => {
    const packets = await object(v("/killed"), 50);
    survivors.set("/kept", await object(v("/kept"), 50));
    await insert(v("/kept"), survivors.get("/kept") as Data[]);
    using client = await held(v("/killed"), packets, 40);
    await cluster.killEdge();
    await cluster.startEdge();
    await cluster.untilAgents("up");
    using again = (await admin()).serve(packets);
    expect(await ended(() => again.repoNgCheck("insert", client.process))).toMatchObject({
      status: 400,
      reason: expect.stringMatching(/restarted/),
    });
    expect(await httpStatus("/killed")).toBe(404);
    expect(await again.repoNgInsert({ name: v("/killed"), start: 0 })).toMatchObject({ status: 200 });
    for (const [path, expected] of survivors) await expectStored(path, expected);
  });

  test("packets, statuses, trusted keys, replay guards and deleted names' digests survive a recovery", async () => {
    const name = v("/alice/recovered");
    const packets = await object(name, 30, alice);
    const spent = await repoNgCommand("delete", { name, start: 0 }, { ...alice, time: null });
    using before = (await stranger()).serve(packets);
    expect(await before.repoNg(spent)).toMatchObject({ status: 200 });
    await before.plainInsert(name, alice);
    await insert(v("/buried"), await object(v("/buried"), 2));
    await cluster.client.delete("/buried");
    await cluster.client.trimLog();
    await cluster.wipeEdge();
    await cluster.startEdge();
    await until(async () => (await cluster.client.recover()).state === "recovered", {
      everyMs: 200,
      timeoutMs: 60_000,
    });

    using after = await stranger();
    expect(await until(async () => (await after.plain("watch/check", name, alice)).state)).toBe("done");
    expect((await after.repoNg(spent)).reason).toMatch(/used before/);
    expect(await insert(v("/buried"), await object(v("/buried"), 2))).toMatchObject({ error: { code: "conflict" } });
    await expectStored("/alice/recovered", packets);
    for (const [path, expected] of survivors) await expectStored(path, expected);
  });
});
