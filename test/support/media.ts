import type { Page } from "playwright-core";

const SIZE = { width: 64, height: 48 };

/** An EBML element, with its length in eight bytes. */
function element(id: string, ...parts: (Uint8Array | number[] | string)[]): Buffer {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part as Uint8Array)));
  const length = Buffer.alloc(8);
  length.writeBigUInt64BE((1n << 56n) | BigInt(body.length));
  return Buffer.concat([Buffer.from(id, "hex"), length, body]);
}

function whole(id: string, value: number): Buffer {
  return element(id, Buffer.from(value.toString(16).padStart(8, "0"), "hex"));
}

/** A seekable WebM with one frame a second, each of one CSS colour. Chromium encodes them. */
export async function makeVideo(page: Page, colours: string[]): Promise<Buffer> {
  const frames = await page.evaluate(
    async ({ colours, width, height }) => {
      const frames: number[][] = [];
      const output = (chunk: EncodedVideoChunk): void => {
        const bytes = new Uint8Array(chunk.byteLength);
        chunk.copyTo(bytes);
        frames.push([...bytes]);
      };
      const encoder = new VideoEncoder({ output, error: reportError });
      encoder.configure({ codec: "vp8", width, height, framerate: 1 });
      const pen = new OffscreenCanvas(width, height).getContext("2d") as OffscreenCanvasRenderingContext2D;
      for (const [second, colour] of colours.entries()) {
        pen.fillStyle = colour;
        pen.fillRect(0, 0, width, height);
        const frame = new VideoFrame(pen.canvas, { timestamp: second * 1e6 });
        encoder.encode(frame, { keyFrame: true });
        frame.close();
      }
      await encoder.flush();
      return frames;
    },
    { colours, ...SIZE },
  );
  const duration = Buffer.alloc(8);
  duration.writeDoubleBE(frames.length * 1000);
  const info = element("1549a966", whole("2ad7b1", 1e6), element("4489", duration));
  const picture = element("e0", whole("b0", SIZE.width), whole("ba", SIZE.height));
  const track = element("ae", whole("d7", 1), whole("73c5", 1), whole("83", 1), element("86", "V_VP8"), picture);
  const head = Buffer.concat([info, element("1654ae6b", track)]);
  const clusters = frames.map((frame, second) =>
    element("1f43b675", whole("e7", second * 1000), element("a3", [0x81, 0, 0, 0x80], frame)),
  );
  const cues = (start: number): Buffer =>
    element(
      "1c53bb6b",
      ...clusters.map((_, second) => {
        const place = start + Buffer.concat(clusters.slice(0, second)).length;
        return element("bb", whole("b3", second * 1000), element("b7", whole("f7", 1), whole("f1", place)));
      }),
    );
  return Buffer.concat([
    element("1a45dfa3", element("4282", "webm")),
    element("18538067", head, cues(head.length + cues(0).length), ...clusters),
  ]);
}
