import { createApp } from "./app.ts";
import { accessRoutes } from "./routes/access.ts";
import { agentRoutes } from "./routes/agents.ts";
import { clusterRoutes } from "./routes/cluster.ts";
import { consoleRoutes } from "./routes/console.ts";
import { logRoutes } from "./routes/log.ts";
import { manifestRoutes } from "./routes/manifests.ts";
import { ndnRoutes } from "./routes/ndn.ts";
import { objectRoutes } from "./routes/objects.ts";
import { openApiRoutes } from "./routes/openapi.ts";
import { operationRoutes } from "./routes/operations.ts";
import { trustRoutes } from "./routes/trust.ts";
import { uploadRoutes } from "./routes/uploads.ts";

export { Face } from "../durable-objects/face/face.ts";
export { Link } from "../durable-objects/link/link.ts";
export { Manager } from "../durable-objects/manager/manager.ts";
export { Range } from "../durable-objects/range/range.ts";

export default createApp([
  logRoutes,
  objectRoutes,
  manifestRoutes,
  clusterRoutes,
  agentRoutes,
  accessRoutes,
  trustRoutes,
  uploadRoutes,
  operationRoutes,
  ndnRoutes,
  openApiRoutes,
  consoleRoutes,
]);
