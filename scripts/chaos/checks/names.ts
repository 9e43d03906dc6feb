import { type Answer, findAnomaly, type Operation as Step } from "../../../test/simulation/checks/linearizability.ts";
import { describe, inDoubt, type Of, type Operation, ofType } from "../history.ts";
import { sizesOf } from "./marks.ts";

type Named = Of<"put" | "delete" | "read" | "versions">;

/** Undefined for an operation that changed nothing and learnt nothing. */
function stepOf(operation: Named): Step | undefined {
  const { start, end, outcome } = operation;
  if (operation.type === "read") {
    const answer = operation.result?.version ?? (outcome === "not-found" ? outcome : undefined);
    return operation.fresh && answer !== undefined
      ? { kind: "get", version: operation.version, answer, start, end }
      : undefined;
  }
  if (operation.type === "versions") {
    const answer = operation.result?.map(({ version }) => version) ?? (outcome === "not-found" ? [] : undefined);
    return answer && { kind: "versions", answer, start, end };
  }
  // A put's 404 is about its upload.
  const refused = outcome === "precondition-failed" || (outcome === "not-found" && operation.type === "delete");
  if (!operation.result && !refused && !inDoubt(operation)) return undefined;
  const done = operation.type === "put" ? operation.result?.version : operation.result && "deleted";
  const answer: Answer | undefined = refused ? outcome : done;
  const { conditions, key } = operation;
  const write = { conditions, key, mayRepeat: false, answer, start, end: answer === undefined ? Infinity : end };
  return operation.type === "put"
    ? { kind: "put", size: operation.size, producer: operation.producer, ...write }
    : { kind: "delete", version: operation.version, ...write };
}

/** Each name's history is linearizable. Reads that may lag still find a name that was written and never deleted. */
export function* checkNames(history: readonly Operation[]): Generator<string> {
  const sizes = sizesOf(history);
  for (const [name, operations] of Map.groupBy(ofType(history, "put", "delete", "read", "versions"), (op) => op.name)) {
    const steps = new Map(operations.map((operation) => [stepOf(operation), operation]));
    const anomaly = findAnomaly(
      [...steps.keys()].filter((step) => step !== undefined),
      sizes.get(name) ?? new Map(),
    );
    if (anomaly) yield `${name} is not linearizable. No order gets past ${describe(steps.get(anomaly) as Operation)}`;

    if (operations.some(({ type }) => type === "delete")) continue;
    for (const read of ofType(operations, "read").filter(({ fresh, outcome }) => !fresh && outcome === "not-found")) {
      const stored = ({ result, end }: Of<"put">): boolean =>
        result !== undefined && end < read.start && result.version === (read.version ?? result.version);
      if (ofType(operations, "put").some(stored)) yield `An acknowledged version was not found: ${describe(read)}`;
    }
  }
}
