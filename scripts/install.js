// Installs the dependencies if they are missing or stale. Plain JavaScript, because Node 24 is one of them.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

const root = join(import.meta.dirname, "..");

function packagesOf(lockFile) {
  const path = join(root, lockFile);
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")).packages : {};
}

function isCurrent() {
  // npm writes this file last, so an install that was interrupted counts as missing.
  const installed = packagesOf("node_modules/.package-lock.json");
  return Object.entries(packagesOf("package-lock.json")).every(
    ([path, { version, optional }]) =>
      path === "" || installed[path]?.version === version || (optional && !installed[path]),
  );
}

if (!isCurrent()) {
  console.error("Installing dependencies...");
  const { status, stdout, stderr } = spawnSync(
    "npm ci --include=dev --dry-run=false --no-audit --no-fund --loglevel=error",
    {
      cwd: root,
      shell: true,
      encoding: "utf8",
    },
  );
  if (status !== 0) {
    console.error(`${stdout}${stderr}"npm ci" failed.`);
    process.exit(1);
  }
}
