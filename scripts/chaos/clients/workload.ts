import { Random } from "../../../test/simulation/world/random.ts";
import { deal } from "../deck.ts";
import type { Rig } from "../rig.ts";
import { pause } from "../waiting.ts";
import { ACTIONS } from "./actions.ts";
import { Feed } from "./feed.ts";
import { HttpCalls } from "./http.ts";
import { Names } from "./names.ts";
import { NdnCalls } from "./ndn.ts";
import type { Recorder } from "./recorder.ts";

const CLIENTS = 8;
/** Clients start together on each beat. That keeps the load low, and still makes their operations overlap. */
const BEAT_MS = 300;

/** The clients of a run. */
export class Workload {
  readonly http: HttpCalls;
  readonly ndn: NdnCalls;
  readonly feed: Feed;
  readonly #rig: Rig;
  readonly #recorder: Recorder;
  readonly #names = new Names();
  /** For each client, the feed's position when its present action began. */
  readonly #began: number[] = Array(CLIENTS).fill(0);
  #noted = 0;

  constructor(rig: Rig, recorder: Recorder) {
    this.#rig = rig;
    this.#recorder = recorder;
    this.http = new HttpCalls(recorder, rig.cluster);
    this.ndn = new NdnCalls(recorder, rig.cluster);
    this.feed = new Feed(this.http);
  }

  /** A trim up to this GLSN takes no key, snapshot or position that a client still needs. */
  get trimmable(): number {
    return Math.min(...this.#began);
  }

  /** One promise for each client. */
  start(random: Random, going: () => boolean, signal: AbortSignal): Promise<void>[] {
    const cards = Object.entries(ACTIONS).flatMap(([kind, [share, act]]) =>
      Array.from({ length: share }, () => ({ kind, act })),
    );
    const deck = deal(new Random(random.between(0, 2 ** 31)), cards);
    const shared = {
      names: this.#names,
      http: this.http,
      ndn: this.ndn,
      feed: this.feed,
      listeners: () => this.#listeners(),
    };
    return this.#began.map(async (_, client) => {
      const own = new Random(random.between(0, 2 ** 31));
      while (going()) {
        const { kind, act } = deck.next().value;
        this.#began[client] = this.feed.position;
        await act({ ...shared, kind, random: own });
        this.#noteWrites();
        await pause(BEAT_MS - (this.#recorder.now() % BEAT_MS), signal);
      }
    });
  }

  #noteWrites(): void {
    const { history } = this.#recorder;
    for (const operation of history.slice(this.#noted))
      if (operation.type === "put" || operation.type === "delete") this.#names.note(operation);
    this.#noted = history.length;
  }

  #listeners(): string[] {
    return this.#rig.machines.flatMap(({ agent }) => (agent.running && agent.listening ? agent.url : []));
  }
}
