import type { Command } from "commander";
import { DifsError, type RecoveryDocument } from "../../client/index.ts";
import { parseDuration } from "../../core/units.ts";
import { example, parsedBy, withOptions } from "../arguments.ts";
import { connect, type GlobalOptions } from "../connection.ts";
import { counted, report, table, warn } from "../output.ts";

interface Options extends GlobalOptions {
  force?: boolean;
  wait?: number;
}

function summary(found: RecoveryDocument): string[] {
  if (found.state === "not-needed") return ["nothing to recover: the edge has its state"];
  const { objects, versions, ranges, absent, lost } = found;
  return [
    `recovered ${counted(objects, "object")} with ${counted(versions, "version")}, in ${counted(ranges, "range")}`,
    ...table([
      ["log", `generation ${found.generation}, highest GLSN ${found.highestGlsn}, ${found.renumbered} renumbered`],
      ["extents", `${found.extents}, of which ${lost} on no agent that is present`],
      ["present", found.present.join(", ")],
      ["absent", absent.join(", ") || "none"],
      ...found.risks.map((risk) => ["risk", risk]),
    ]),
    ...(absent.length > 0 ? ['Start each absent agent, or give it up with "difs node forget NAME".'] : []),
  ];
}

async function run(options: Options): Promise<void> {
  let said = "";
  const onProgress = (progress: RecoveryDocument | DifsError): void => {
    const news =
      progress instanceof DifsError
        ? `${progress.message} Waiting.`
        : `Still rebuilding, with ${counted(progress.extents, "extent")} found.`;
    if (news !== said) warn(news);
    said = news;
  };
  const found = await connect(options).recover({ force: options.force, waitMs: options.wait, onProgress });
  report(options, found, ...summary(found));
}

export function addRecover(program: Command): void {
  program
    .command("recover")
    .description("rebuild an edge that has lost its state, from the agents")
    .option("--force", "go on even if absent agents may hold acknowledged writes, which are then lost")
    .option("--wait <time>", "how long to wait if no agent is connected (default: 30s)", parsedBy(parseDuration))
    .addHelpText("after", example("difs recover"))
    .action(withOptions(run));
}
