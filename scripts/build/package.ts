/** The bundles, and what only an installed package needs: types and licences. */
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { buildAll, ROOT } from "./bundles.ts";
import { thirdPartyLicences } from "./licences.ts";
import { buildTypes } from "./types.ts";

const dist = join(ROOT, "dist");
await Promise.all([
  buildAll(dist),
  buildTypes(join(dist, "types")),
  thirdPartyLicences().then(async (text) => {
    await mkdir(dist, { recursive: true });
    await writeFile(join(dist, "THIRD-PARTY-LICENSES.txt"), text);
  }),
]);
