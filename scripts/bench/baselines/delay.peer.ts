/** A TCP proxy that holds every byte for a fixed time. It never stops reading, so it puts no limit on the bytes in flight. */
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { followParent } from "../../../cli/lifetime.ts";

const [port, oneWayMs] = process.argv.slice(2).map(Number) as [number, number];

function forward(from: Socket, to: Socket): void {
  /** Null is the end of the stream. */
  const held: { due: number; chunk: Buffer | null }[] = [];
  const release = (): void => {
    const now = performance.now();
    to.cork();
    for (let first = held[0]; first && first.due <= now; first = held[0]) {
      held.shift();
      if (first.chunk) to.write(first.chunk);
      else to.end();
    }
    to.uncork();
    if (held[0]) setTimeout(release, held[0].due - now);
  };
  const hold = (chunk: Buffer | null): void => {
    if (held.push({ due: performance.now() + oneWayMs, chunk }) === 1) setTimeout(release, oneWayMs);
  };
  from.on("data", hold);
  from.on("end", () => hold(null));
  from.on("error", () => to.destroy());
}

followParent();
const options = { noDelay: true, allowHalfOpen: true };
const server = createServer(options, (client) => {
  const upstream = connect({ ...options, host: "127.0.0.1", port });
  forward(client, upstream);
  forward(upstream, client);
}).listen(0, "127.0.0.1", () => process.send?.((server.address() as AddressInfo).port));
