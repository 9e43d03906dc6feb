import { ImplicitDigest, NackReason } from "@ndn/packet";
import type { Grant } from "../auth/tokens.ts";
import { toHex } from "../bytes.ts";
import { DifsError, messageOf } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { decodeFrame, encodeFrame, type Incoming, type IncomingInterest, withToken } from "./link.ts";
import { negativePacket, PastTheEnd } from "./negative.ts";
import { peekSegmentInterest } from "./peek.ts";
import { Streams } from "./read-ahead.ts";
import type { Responder } from "./responder.ts";

/** RFC 6455's close codes. */
export const CLOSE = { textFrame: 1003, malformed: 1007, tooLarge: 1009 } as const;
/** A close frame has room for 123 bytes of reason. */
const LONGEST_REASON = 123;

export interface Socket {
  /** Throws if the socket has closed. `frame` is never changed afterwards. */
  send(frame: Uint8Array): void;
  close(code: number, reason: string): void;
}

/** One client's face. All that it holds can be lost: a consumer retransmits, and read-ahead starts again. */
export class ClientFace {
  readonly #responder: Responder;
  readonly #grant: Grant | null;
  readonly #socket: Socket;
  readonly #streams: Streams;
  readonly #pending = new Set<string>();
  /** Settles when every Interest so far has been answered. */
  #answered: Promise<void> = Promise.resolve();
  #open = true;

  constructor(responder: Responder, grant: Grant | null, socket: Socket) {
    this.#responder = responder;
    this.#grant = grant;
    this.#socket = socket;
    this.#streams = new Streams(responder.runtime, responder.store);
  }

  /** Takes one message. Returns a promise, which never rejects, only if the answer has to wait. */
  receive(message: Uint8Array | string): Promise<void> | undefined {
    const incoming = this.#open ? this.#decodeOrAnswer(message) : undefined;
    // This face sends no Interests, so Data and Nacks are unsolicited, and dropped as a forwarder drops them.
    return incoming?.kind === "interest" ? this.#admit(incoming) : undefined;
  }

  /** The socket has gone. */
  closed(): void {
    this.#open = false;
    this.#streams.close();
  }

  /** Undefined if the message needs nothing more. */
  #decodeOrAnswer(message: Uint8Array | string): Incoming | undefined {
    if (typeof message === "string") {
      return this.#close(CLOSE.textFrame, "Text frames are not accepted. Send one NDN packet in each binary message.");
    }
    if (message.length > LIMITS.packetBytes) {
      return this.#close(CLOSE.tooLarge, `The packet is ${message.length} bytes. The limit is ${LIMITS.packetBytes}.`);
    }
    const peeked = peekSegmentInterest(message);
    const ready = peeked && this.#responder.answerNow(peeked, this.#grant, this.#streams);
    if (ready) return this.#send(withToken(ready, peeked.token));
    try {
      return decodeFrame(message);
    } catch (error) {
      return this.#close(CLOSE.malformed, messageOf(error));
    }
  }

  #admit(incoming: IncomingInterest): Promise<void> | undefined {
    const { interest, token } = incoming;
    const key = `${interest.name.valueHex} ${interest.canBePrefix} ${token ? toHex(token) : ""}`;
    // A retransmission: the one answer satisfies both.
    if (this.#pending.has(key)) return undefined;
    const crowded = this.#responder.pending >= LIMITS.pendingInterests;
    if (this.#pending.size >= (crowded ? LIMITS.reservedInterests : LIMITS.faceInterests)) {
      return this.#nack(incoming, NackReason.Congestion);
    }
    this.#pending.add(key);
    this.#responder.pending++;
    const earlier = this.#answered;
    const answered = this.#answer(incoming, earlier).finally(() => {
      this.#pending.delete(key);
      this.#responder.pending--;
    });
    this.#answered = earlier.then(() => answered);
    return answered;
  }

  async #answer(incoming: IncomingInterest, earlier: Promise<void>): Promise<void> {
    const { interest, token } = incoming;
    const congested =
      this.#pending.size > LIMITS.faceInterests / 2 || this.#responder.pending > LIMITS.pendingInterests;
    try {
      const packet = await this.#responder.answer(interest, this.#grant, this.#streams);
      if (this.#open) this.#send(encodeFrame(packet, { token, congested }));
    } catch (error) {
      // Some fetchers give up at any negative answer, unless a real segment has told them where the end is.
      if (error instanceof PastTheEnd) await earlier;
      await this.#refuse(incoming, error instanceof DifsError ? error : this.#bug(error));
    }
  }

  async #refuse(incoming: IncomingInterest, error: DifsError): Promise<void> {
    const { interest, token } = incoming;
    // No Data but the real one can match a digest.
    if (interest.name.get(-1)?.is(ImplicitDigest)) {
      return this.#nack(incoming, error.transient ? NackReason.Congestion : NackReason.NoRoute);
    }
    const frame = withToken(await negativePacket(interest.name, error), token);
    if (frame.length <= LIMITS.packetBytes) this.#send(frame);
    else this.#close(CLOSE.tooLarge, `The name leaves no room for an answer. The limit is ${LIMITS.nameBytes} bytes.`);
  }

  #nack({ wire, token }: IncomingInterest, nackReason: number): undefined {
    const frame = encodeFrame(wire, { token, nackReason });
    if (frame.length <= LIMITS.packetBytes) return this.#send(frame);
    return this.#close(CLOSE.tooLarge, `The Interest leaves no room for a Nack in ${LIMITS.packetBytes} bytes.`);
  }

  #bug(error: unknown): DifsError {
    this.#responder.runtime.log("bug", { at: "ndn", error: error instanceof Error ? error.stack : String(error) });
    return new DifsError("internal", "An unexpected error occurred. The server's log has the cause.");
  }

  #send(frame: Uint8Array): undefined {
    try {
      if (this.#open) this.#socket.send(frame);
    } catch {
      this.closed();
    }
  }

  #close(code: number, reason: string): undefined {
    this.closed();
    this.#socket.close(code, reason.replace(/[^ -~]/g, "?").slice(0, LONGEST_REASON));
  }
}
