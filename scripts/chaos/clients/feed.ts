import type { Of } from "../history.ts";
import type { HttpCalls } from "./http.ts";

/** Follows the log, so that the history has each entry before a trim takes it. */
export class Feed {
  /** Every entry up to this GLSN has been read. */
  position = 0;
  readonly #http: HttpCalls;

  constructor(http: HttpCalls) {
    this.#http = http;
  }

  async readOn(kind: string, from: number = this.position + 1): Promise<Of<"log">> {
    const page = await this.#http.log(kind, from);
    this.position = Math.max(this.position, (page.result?.next ?? 0) - 1);
    return page;
  }
}
