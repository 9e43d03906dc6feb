import { DurableObject } from "cloudflare:workers";

/** Messages asked for ahead of the client. */
const WINDOW = 8;

/** Copies a WebSocket's messages into one HTTP response at a time. */
export class Relay extends DurableObject {
  #download: { writer: WritableStreamDefaultWriter; left: number } | undefined;

  override fetch(request: Request): Response {
    if (request.headers.has("Upgrade")) {
      const pair = new WebSocketPair();
      this.ctx.acceptWebSocket(pair[1]);
      return new Response(null, { status: 101, webSocket: pair[0] });
    }
    const size = Number(new URL(request.url).pathname.slice(1));
    const { readable, writable } = new FixedLengthStream(size);
    this.#download = { writer: writable.getWriter(), left: size };
    this.ctx.getWebSockets()[0]?.send(JSON.stringify({ size, credit: WINDOW }));
    return new Response(readable);
  }

  override async webSocketMessage(socket: WebSocket, message: ArrayBuffer): Promise<void> {
    const download = this.#download;
    if (!download) return;
    download.left -= message.byteLength;
    const last = download.left === 0;
    await download.writer.write(message);
    if (last) await download.writer.close();
    else if (download.left > 0) socket.send(JSON.stringify({ credit: 1 }));
  }
}

export default {
  fetch: (request: Request, { RELAY }: { RELAY: DurableObjectNamespace }): Promise<Response> =>
    RELAY.getByName("relay").fetch(request),
};
