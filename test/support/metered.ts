import { cpSync } from "node:fs";
import { join } from "node:path";
import { bundle, FOR_WORKERD } from "../../scripts/build/bundles.ts";
import { builtPackage, makePackageFolder } from "./build.ts";
import { type Cluster, startCluster } from "./cluster.ts";

/** Three agents and the edge of metered.worker.ts. */
export async function startMeteredCluster(): Promise<Cluster> {
  const dist = join(makePackageFolder(), "dist");
  cpSync(join(await builtPackage(), "dist"), dist, { recursive: true });
  await bundle(join(dist, "worker.js"), {
    ...FOR_WORKERD,
    external: ["cloudflare:*", "node:async_hooks"],
    entryPoints: ["test/support/metered.worker.ts"],
  });
  return startCluster({ dist });
}

export async function meter<T>(
  cluster: Cluster,
  action: "read" | "limits" | "ring" | "stage",
  body: unknown = null,
): Promise<T> {
  const response = await cluster.fetch(`/meter/${action}`, { method: "POST", body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`The meter could not ${action}: ${await response.text()}`);
  return (await response.json()) as T;
}
