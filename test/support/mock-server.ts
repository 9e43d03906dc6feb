import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { onTestFinished } from "vitest";

/** A loopback server for answers that a healthy cluster does not give. Gives its URL, and stops when the test ends. */
export async function mockServer(listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Promises 1,000 bytes and sends ten. Then it hangs up, or hangs. */
export function partialObject(then: "hang up" | "hang"): RequestListener {
  return (_request, response) => {
    response.writeHead(200, { "Content-Length": 1000, "Difs-Version": 1, "Difs-Glsn": 1 });
    response.write("0123456789", () => then === "hang up" && response.socket?.end());
  };
}
