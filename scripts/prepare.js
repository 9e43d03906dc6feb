// npm's "prepare": builds what the package ships. Plain JavaScript, because npx may run it on an old Node.
import { existsSync } from "node:fs";

// In a clone, npx runs this before every "npx difs".
const onlyRunning = process.env.npm_command === "exec" && existsSync(new URL("../dist/cli.js", import.meta.url));
if (!onlyRunning) await import("./build/package.ts");
