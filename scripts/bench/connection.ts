import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { Endpoint } from "./transfer.ts";

/** Holds a listing page. */
const RESPONSE_BYTES = 256 * 1024;

/**
 * One keep-alive HTTP connection on a raw socket, for small requests, one at a time.
 * At thousands a second, even `node:http` would take a large share of the CPU from the servers.
 */
export class Connection {
  readonly #socket: Socket;
  readonly #headers: string;
  readonly #received = Buffer.allocUnsafeSlow(RESPONSE_BYTES);
  #filled = 0;
  #head: { status: number; start: number; end: number } | undefined;
  #pending: { line: string; resolve(body: Buffer): void; reject(error: Error): void } | undefined;

  static async open(endpoint: Endpoint): Promise<Connection> {
    const connection = new Connection(endpoint);
    await once(connection.#socket, "connect");
    return connection;
  }

  private constructor({ url, token }: Endpoint) {
    const { host, hostname, port } = new URL(url);
    this.#headers = `Host: ${host}\r\n${token ? `Authorization: Bearer ${token}\r\n` : ""}`;
    const onread = {
      buffer: (): Buffer => this.#received.subarray(this.#filled),
      callback: (bytes: number): boolean => {
        this.#filled += bytes;
        this.#parse();
        return true;
      },
    };
    this.#socket = connect({ host: hostname, port: Number(port), noDelay: true, onread });
    this.#socket.on("error", ({ message }) => this.#fail(message));
    this.#socket.on("close", () => this.#fail("The connection closed."));
  }

  /** Gives the body of a 2xx answer, which the next request overwrites. Any other answer is an error. */
  send(method: string, path: string, body?: Uint8Array): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const line = `${method} ${path}`;
      this.#pending = { line, resolve, reject };
      if (this.#socket.destroyed) return this.#fail("The connection is closed.");
      const length = body ? `Content-Length: ${body.length}\r\n` : "";
      this.#socket.cork();
      this.#socket.write(`${line} HTTP/1.1\r\n${this.#headers}${length}\r\n`, "latin1");
      if (body) this.#socket.write(body);
      this.#socket.uncork();
    });
  }

  close(): void {
    this.#socket.destroy();
  }

  #parse(): void {
    if (!this.#head) {
      const start = this.#received.subarray(0, this.#filled).indexOf("\r\n\r\n") + 4;
      if (start < 4) return;
      const text = this.#received.toString("latin1", 0, start);
      const end = start + Number(/\r\ncontent-length: *(\d+)/i.exec(text)?.[1]);
      this.#head = { status: Number(text.slice(9, 12)), start, end };
      if (!(end < RESPONSE_BYTES)) this.#fail(`The answer has no length, or is too long: ${text}`);
    }
    const { status, start, end } = this.#head;
    if (this.#filled < end) return;
    const body = this.#received.subarray(start, end);
    this.#filled = 0;
    this.#head = undefined;
    if (status >= 200 && status < 300) this.#pending?.resolve(body);
    else this.#fail(`${status} ${body}`);
  }

  #fail(reason: string): void {
    this.#pending?.reject(new Error(`${this.#pending.line}: ${reason}`));
  }
}
