import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { deriveClusterKey } from "../../core/auth/keys.ts";
import { TokenVerifier } from "../../core/auth/tokens.ts";
import { difs, scratch, startDifs } from "../support/difs.ts";
import { mockServer, partialObject } from "../support/mock-server.ts";
import { freePort } from "../support/ports.ts";
import { until } from "../support/until.ts";

test.each([
  [["stats"], 2, /unknown command.*status/],
  [["put", "only-one"], 2, /missing required argument/],
  [["up", "--agents", "-1"], 2, /whole number/],
  [["up", "--repair-after", "soon"], 2, /not a duration/],
  [["status", "--url", "nonsense"], 2, /not a URL/],
  [["status"], 1, /No cluster found.*difs up/],
  [["put", "missing.txt", "/x"], 1, /missing.txt: no such file/],
  [["put", ".", "/x"], 1, /is a folder/],
])("difs %j exits with %i and one line", async (args, code, line) => {
  const ended = await difs(args);
  expect(ended).toMatchObject({ code, stdout: "", stderr: expect.stringMatching(/^difs: .*\n$/) });
  expect(ended.stderr).toMatch(line);
});

test("a cluster that is not running is named, with what to do", async () => {
  const url = `http://127.0.0.1:${await freePort()}`;
  expect(await difs(["status", "--url", url])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(`${url}.*difs up`),
  });
});

test("the launcher on an old Node keeps input, output and exit codes", async () => {
  const url = await mockServer(async (request, response) =>
    response.end(JSON.stringify({ echo: `${await request.toArray()}` })),
  );
  const put = await difs(["put", "-", "/x", "--json", "--url", url], { oldNode: true, input: "piped" });
  expect([put.code, JSON.parse(put.stdout)]).toEqual([0, { echo: "piped" }]);
  expect((await difs(["stats"], { oldNode: true })).code).toBe(2);
});

test("secret prints a secret and an admin token that it signed", async () => {
  const { secret, token } = JSON.parse((await difs(["secret", "--json"])).stdout);
  expect(await new TokenVerifier([await deriveClusterKey(secret)]).verify(token)).toMatchObject({ kind: "admin" });
});

test("the local cluster's token goes to that cluster only", async () => {
  const seen: unknown[] = [];
  const serve = (): Promise<string> =>
    mockServer((request, response) => {
      seen.push(request.headers.authorization);
      response.end("{}");
    });
  const [local, other, cwd] = [await serve(), await serve(), scratch()];
  mkdirSync(join(cwd, ".difs"));
  writeFileSync(join(cwd, ".difs/cluster.json"), JSON.stringify({ url: local, token: "local" }));
  for (const flags of [[], ["--url", local], ["--url", other]]) await difs(["rm", "/x", ...flags], { cwd });
  expect(seen).toEqual(["Bearer local", "Bearer local", undefined]);
});

test("a download that breaks off leaves the old file and no draft", async () => {
  const cwd = scratch();
  writeFileSync(join(cwd, "file"), "old");
  const ended = await difs(["get", "/x", "file", "--url", await mockServer(partialObject("hang up"))], { cwd });
  expect(ended).toMatchObject({ code: 1, stderr: expect.stringContaining("broke off") });
  expect([readdirSync(cwd), readFileSync(join(cwd, "file"), "utf8")]).toEqual([["file"], "old"]);
});

test("a download that is interrupted leaves nothing", async () => {
  const cwd = scratch();
  const running = await startDifs(["get", "/x", "file", "--url", await mockServer(partialObject("hang"))], {
    cwd,
    oldNode: true,
  });
  expect(await until(() => readdirSync(cwd)[0])).not.toBe("file");
  running.process.kill("SIGINT");
  expect((await running.ended).code).toBe(1);
  expect(readdirSync(cwd)).toEqual([]);
});
