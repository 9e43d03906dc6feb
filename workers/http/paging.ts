import * as z from "zod/mini";
import { count } from "../../core/http/request.ts";
import { LIMITS } from "../../core/limits.ts";

export const PAGE_QUERY = { cursor: z.optional(z.string()), limit: z.optional(count(1, LIMITS.pageItems)) };
