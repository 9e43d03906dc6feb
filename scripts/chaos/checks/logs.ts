import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** An error that no code expected is logged as a bug, even where no client saw a 500. */
export function* checkProcessLogs(folder: string): Generator<string> {
  for (const file of readdirSync(folder)) {
    const lines = readFileSync(join(folder, file), "utf8").split("\n");
    for (const line of lines.filter((text) => /"event":"bug"/.test(text))) yield `${file} has ${line.slice(0, 600)}`;
  }
}
