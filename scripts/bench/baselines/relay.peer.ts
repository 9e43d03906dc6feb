import { WebSocket } from "ws";
import { followParent } from "../../../cli/lifetime.ts";
import { randomBytes } from "../../../test/support/random.ts";

const MESSAGE = randomBytes(Number(process.argv[3]));

followParent();
// With a mask of zero, as an agent's.
const socket = new WebSocket(process.argv[2] as string, {
  perMessageDeflate: false,
  generateMask: (mask) => void mask.fill(0),
});
let left = 0;
socket.on("open", () => process.send?.("ready"));
socket.on("message", (data) => {
  const { size, credit } = JSON.parse(String(data)) as { size?: number; credit: number };
  left = size ?? left;
  for (let sent = 0; sent < credit && left > 0; sent++) {
    const message = MESSAGE.subarray(0, left);
    left -= message.length;
    socket.send(message);
  }
});
