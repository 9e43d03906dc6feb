// Finds a Node that can run the command. It is not a dependency, which would put it on a dependent project's path.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, isAbsolute, join } from "node:path";
import { fileURLToPath } from "node:url";

const FETCH_MS = 600_000;
const root = fileURLToPath(new URL("..", import.meta.url));

function manifestIn(dir) {
  return JSON.parse(readFileSync(join(dir, "package.json"), "utf8"));
}

/** The release that the tests run on. */
export const NODE_RELEASE = manifestIn(root).devDependencies.node;

/** The program of the `node` package that is installed in `project`, if it is that release. */
function nodeIn(project) {
  const dir = join(project, "node_modules", "node");
  if (!existsSync(join(dir, "package.json"))) return undefined;
  const { version, bin } = manifestIn(dir);
  return version === NODE_RELEASE && existsSync(join(dir, bin.node)) ? join(dir, bin.node) : undefined;
}

export function cacheFolder() {
  const chosen = process.env.XDG_CACHE_HOME ?? "";
  const cache = isAbsolute(chosen) ? chosen : join(homedir(), ".cache");
  return join(cache, "difs", `node-${NODE_RELEASE}-${process.platform}-${process.arch}`);
}

/** A clone's own, or one that was fetched earlier. */
export function presentNode() {
  return nodeIn(root) ?? nodeIn(cacheFolder());
}

function install(project) {
  const manifest = { private: true, dependencies: { node: NODE_RELEASE }, allowScripts: { node: true } };
  writeFileSync(join(project, "package.json"), JSON.stringify(manifest));
  const command = "npm install --global=false --prefer-offline --no-audit --no-fund --loglevel=error";
  // Stdin and stdout are the command's: it may be in a pipe.
  const stdio = ["ignore", "ignore", "pipe"];
  const { status, stderr, error } = spawnSync(command, { cwd: project, shell: true, stdio, timeout: FETCH_MS });
  if (status !== 0) throw error ?? new Error(`${stderr}`.trim().split("\n")[0] || "npm failed");
  const node = nodeIn(project);
  if (!node) throw new Error("npm did not run its install script");
  if (spawnSync(node, ["--version"], { stdio }).status !== 0) throw new Error("it does not run on this system");
}

/** The folder appears whole, by a rename. Of two commands that fetch at once, the slower takes the other's. */
export function fetchNode() {
  const folder = cacheFolder();
  mkdirSync(dirname(folder), { recursive: true, mode: 0o700 });
  const draft = mkdtempSync(`${folder}.draft-`);
  try {
    install(draft);
    renameSync(draft, folder);
  } catch (error) {
    if (!nodeIn(folder)) throw existsSync(folder) ? new Error(`${folder} is damaged: delete it`) : error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return nodeIn(folder);
}
