import { DifsError, messageOf } from "../../../core/errors.ts";
import type { Call, Operation, Outcome } from "../history.ts";

/** Longer than every wait of the edge's own. */
const OPERATION_MS = 45_000;

function causesOf(error: unknown): Error[] {
  return error instanceof Error ? [error, ...causesOf(error.cause)] : [];
}

function outcomeOf(error: unknown): Outcome {
  const causes = causesOf(error);
  if (causes.some((cause) => cause instanceof DifsError && cause.status === 500)) return "internal";
  if (!(error instanceof DifsError)) return "no-answer";
  // The edge's own refusals have no cause. The client library gives a failure of the network one.
  if (error.code !== "unavailable" || !error.cause) return error.code;
  return causes.some(({ message }) => message.includes("ECONNREFUSED")) ? "unreachable" : "no-answer";
}

/** Times operations, and keeps their history. */
export class Recorder {
  readonly history: Operation[] = [];
  readonly #signal: AbortSignal;
  readonly #origin = performance.now();

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  now(): number {
    return performance.now() - this.#origin;
  }

  /** `perform` fills in the call's `result`, which it may do before it fails. */
  async record<C extends Call>(
    kind: string,
    call: C,
    perform: (call: C, signal: AbortSignal) => Promise<void>,
  ): Promise<C & Operation> {
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(new Error(`No answer in ${OPERATION_MS} ms.`)), OPERATION_MS);
    const start = this.now();
    const ending = await perform(call, AbortSignal.any([this.#signal, late.signal])).then(
      () => ({ outcome: "ok" as const }),
      (error: unknown) => ({ outcome: outcomeOf(error), detail: messageOf(error) }),
    );
    clearTimeout(timer);
    const operation = { kind, start, end: this.now(), ...ending, ...call } as C & Operation;
    this.history.push(operation);
    return operation;
  }
}
