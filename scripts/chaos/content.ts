import { randomBytes } from "../../test/support/random.ts";

/** No two puts of a name have one size, so the name and the size say what the bytes must be. `end` stops short of the rest. */
export function contentOf(name: string, size: number, end: number = size): Buffer<ArrayBuffer> {
  return randomBytes(Math.min(size, end), `${name} ${size}`);
}
