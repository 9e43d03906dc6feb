/** RFC 9110, byte for byte on the wire, and what a real browser makes of it. */
import { describe } from "vitest";
import { answersSuite } from "./http-semantics/answers.ts";
import { attributesSuite } from "./http-semantics/attributes.ts";
import { browserSuite } from "./http-semantics/browser.ts";
import { conditionsSuite } from "./http-semantics/conditions.ts";
import { shareCluster } from "./http-semantics/edge.ts";
import { generatedSuite } from "./http-semantics/generated.ts";
import { namesSuite } from "./http-semantics/names.ts";
import { rangesSuite } from "./http-semantics/ranges.ts";

shareCluster();

describe("Range", rangesSuite);
describe("conditions", conditionsSuite);
describe("methods and caching", answersSuite);
describe("what is kept with an object", attributesSuite);
describe("names", namesSuite);
describe("a browser", browserSuite);
// Last, since its requests may change anything in the cluster.
describe("odd requests", generatedSuite);
