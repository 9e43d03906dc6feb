import { LIMITS } from "../../core/limits.ts";
import { EXTENT_DEADLINE_MS } from "./tuning.ts";

Object.assign(LIMITS, { extentDeadlineMs: EXTENT_DEADLINE_MS });

export * from "../../workers/index.ts";
export { default } from "../../workers/index.ts";
