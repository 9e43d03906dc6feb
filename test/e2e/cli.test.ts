import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { type DifsOptions, difs, type Ended, scratch } from "../support/difs.ts";
import { randomBytes, sha256 } from "../support/random.ts";
import { EXTENT_BYTES } from "../support/uploads.ts";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster();
});
afterAll(() => cluster?.stop());

function run(args: string[], options?: DifsOptions): Promise<Ended> {
  return difs(args, { env: { DIFS_URL: cluster.url, DIFS_TOKEN: cluster.token }, ...options });
}

test.each([0, 2 * EXTENT_BYTES + 1])("put, get and rm a file of %i bytes", async (size) => {
  const cwd = scratch();
  const bytes = randomBytes(size);
  writeFileSync(join(cwd, "in.png"), bytes);
  const put = await run(["put", "in.png", "/files/out", "--json"], { cwd });
  expect(JSON.parse(put.stdout)).toMatchObject({ name: "/files/out", size, copies: 3 });
  const got = await run(["get", "/files/out", "--json"], { cwd });
  expect(JSON.parse(got.stdout)).toMatchObject({ file: "out", size, contentType: "image/png" });
  expect(sha256(readFileSync(join(cwd, "out")))).toBe(sha256(bytes));
  expect(await run(["rm", "/files/out"])).toMatchObject({ code: 0, stdout: "deleted /files/out\n" });
  expect(await run(["get", "/files/out", "again"], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^difs: .*\n$/),
  });
  expect(readdirSync(cwd).toSorted()).toEqual(["in.png", "out"]);
});

test("- is stdin and stdout, and --version picks a version", async () => {
  const bytes = randomBytes(EXTENT_BYTES + 1);
  const { version } = JSON.parse((await run(["--json", "put", "-", "/piped"], { input: bytes })).stdout);
  await cluster.client.put("/piped", "newer");
  expect(sha256((await run(["get", "/piped", "-", "--version", String(version)])).bytes)).toBe(sha256(bytes));
  expect((await run(["get", "/piped", "-"])).stdout).toBe("newer");
});

test("status shows each agent, to people and to programs", async () => {
  expect((await run(["status"])).stdout).toMatch(/storage01 +up.*\nstorage02 +up.*\nstorage03 +up/);
  expect(JSON.parse((await run(["status", "--json"])).stdout)).toMatchObject({ state: "ready", lost: 0 });
});

test("a flag outranks the environment, and a wrong token gets one line", async () => {
  const cwd = scratch();
  writeFileSync(join(cwd, "large"), randomBytes(5 * EXTENT_BYTES));
  for (const command of [["status"], ["put", "large", "/large"]]) {
    expect(await run([...command, "--token", "wrong"], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^difs: .*--token.*\n$/),
    });
  }
});

test("control characters in a name never reach the terminal raw", async () => {
  const name = "/evil\u001b[2J\u009b\n\u202e";
  const plain = await run(["put", "-", name], { input: "x" });
  expect(plain.stdout).toContain("/evil\\u001b[2J\\u009b\\u000a\\u202e");
  const json = await run(["rm", name, "--json"]);
  expect(JSON.parse(json.stdout).name).toBe(name);
  const missing = await run(["get", name, "-"]);
  expect(missing.code).toBe(1);
  expect(json.stdout + missing.stderr).toMatch(/^[ -~\n]+$/);
});
