#!/usr/bin/env node
// Plain JavaScript, because this file must run on a Node that is too old for the rest.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

const OLDEST_NODE = 24;
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];
const cli = new URL("../dist/cli.js", import.meta.url);

function fail(message) {
  console.error(`difs: ${message}`);
  process.exit(1);
}

async function newerNode() {
  const { NODE_RELEASE, cacheFolder, fetchNode, presentNode } = await import("./newer-node.js");
  const present = presentNode();
  const source = present ? "" : `, fetched once from npm into ${cacheFolder()}`;
  console.error(`difs: Node ${process.versions.node} is too old, so this runs under node@${NODE_RELEASE}${source}.`);
  try {
    return present ?? fetchNode();
  } catch (error) {
    return fail(`Cannot get node@${NODE_RELEASE} (${error.message}). Install Node ${OLDEST_NODE} or later.`);
  }
}

/** Stands in for the real process: passes signals on, and ends the way it ends. */
function runUnder(node) {
  // SIGKILL cannot be passed on. The child sees the IPC channel close instead, and exits.
  const child = spawn(node, [fileURLToPath(cli), ...process.argv.slice(2)], {
    stdio: ["inherit", "inherit", "inherit", "ipc"],
    env: { ...process.env, DIFS_LIFELINE: "1" },
  });
  for (const signal of SIGNALS) process.on(signal, () => child.kill(signal));
  child.on("error", (error) => fail(`Cannot run ${node}: ${error.message}`));
  child.on("exit", (code, signal) => {
    if (signal === null) process.exit(code);
    process.removeAllListeners(signal);
    process.exitCode = 1;
    process.kill(process.pid, signal);
  });
}

if (!existsSync(cli)) fail('The command is not built yet. Run "npm run build".');
if (Number.parseInt(process.versions.node, 10) >= OLDEST_NODE) await import(cli.href);
else runUnder(await newerNode());
