import { createApp } from "./app.ts";
import { agentRoutes } from "./routes/agents.ts";
import { clusterRoutes } from "./routes/cluster.ts";
import { consoleRoutes } from "./routes/console.ts";
import { enrolmentRoutes } from "./routes/enrolment.ts";
import { identityRoutes } from "./routes/identity.ts";
import { keyspaceRoutes } from "./routes/keyspace.ts";
import { listingRoutes } from "./routes/listing.ts";
import { logRoutes } from "./routes/log.ts";
import { manifestRoutes } from "./routes/manifests.ts";
import { ndnRoutes } from "./routes/ndn.ts";
import { objectRoutes } from "./routes/objects.ts";
import { openApiRoutes } from "./routes/openapi.ts";
import { publicRoutes } from "./routes/public.ts";
import { shareRoutes } from "./routes/shares.ts";
import { tokenRoutes } from "./routes/tokens.ts";
import { trustRoutes } from "./routes/trust.ts";
import { uploadRoutes } from "./routes/uploads.ts";

export { Face } from "../durable-objects/face/face.ts";
export { Link } from "../durable-objects/link/link.ts";
export { Manager } from "../durable-objects/manager/manager.ts";
export { Range } from "../durable-objects/range/range.ts";

export default createApp([
  // First, because /v1/objects/* matches /v1/objects too.
  listingRoutes,
  objectRoutes,
  manifestRoutes,
  uploadRoutes,
  logRoutes,
  identityRoutes,
  clusterRoutes,
  keyspaceRoutes,
  agentRoutes,
  enrolmentRoutes,
  tokenRoutes,
  shareRoutes,
  publicRoutes,
  trustRoutes,
  ndnRoutes,
  openApiRoutes,
  consoleRoutes,
]);
