import { expect, test } from "vitest";
import { type Answer, findAnomaly, type Operation } from "./checks/linearizability.ts";

/** Version 1 is the put of size 10, and version 2 that of size 20. */
const SIZES = new Map([
  [1, 10],
  [2, 20],
]);

function put(start: number, end: number, size: number, answer: Answer | undefined, more = {}): Operation {
  return { kind: "put", size, conditions: {}, key: undefined, mayRepeat: false, answer, start, end, ...more };
}

function get(start: number, end: number, answer: number | "not-found"): Operation {
  return { kind: "get", version: null, answer, start, end };
}

const CREATE = { conditions: { ifNoneMatch: "*" } };

test.for<[string, boolean, Operation[]]>([
  ["a read during a write sees either side", true, [put(0, 9, 10, 1), get(1, 2, "not-found"), get(3, 4, 1)]],
  ["a read goes back in time", false, [put(0, 9, 10, 1), get(1, 2, 1), get(3, 4, "not-found")]],
  ["a read misses an acknowledged write", false, [put(0, 1, 10, 1), get(2, 3, "not-found")]],
  ["an unknown write never happens", true, [put(0, 1, 10, undefined), get(2, 3, "not-found")]],
  ["an unknown write happens late", true, [put(0, 1, 10, undefined), get(2, 3, "not-found"), get(4, 5, 1)]],
  ["a write that was refused shows", false, [get(2, 3, 1)]],
  ["one of two creates wins", true, [put(0, 5, 10, 1, CREATE), put(0, 5, 20, "precondition-failed", CREATE)]],
  ["two creates win", false, [put(0, 5, 10, 1, CREATE), put(0, 5, 20, 2, CREATE)]],
  ["versions go down", false, [put(0, 1, 20, 2), put(2, 3, 10, 1)]],
  ["a producer's version is lower", true, [put(0, 1, 20, 2), put(2, 3, 10, 1, { producer: true }), get(4, 5, 1)]],
  [
    "a repeat gets the first answer",
    true,
    [put(0, 1, 10, undefined, { key: "k" }), put(2, 3, 20, 2), put(4, 5, 10, 1, { key: "k" }), get(6, 7, 2)],
  ],
  [
    "a repeat is decided again",
    false,
    [put(0, 1, 10, 1, { ...CREATE, key: "k" }), put(2, 3, 10, "precondition-failed", { ...CREATE, key: "k" })],
  ],
])("%s: linearizable is %s", ([, linearizable, history]) => {
  expect(findAnomaly(history, SIZES) === undefined).toBe(linearizable);
});
