import { isUtf8 } from "node:buffer";
import { UsageError } from "../failure.ts";

/** Each file that is read starts with an ASCII character, so even without a byte-order mark a zero byte gives UTF-16 away. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff || second === 0) return "utf-16le";
  return first === 0xfe || first === 0 ? "utf-16be" : "utf-8";
}

/** Text as people and editors save it: in UTF-8 or UTF-16, with or without a byte-order mark. */
export function looseText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** The same, but bytes that are neither are refused. */
export function decodeText(path: string, bytes: Buffer): string {
  const text = looseText(bytes);
  // A code page cannot be told from its bytes, and a guess would put the data in another folder.
  const bad = encodingOf(bytes) === "utf-8" && isUtf8(bytes) ? text.indexOf("\0") : text.search(/[\0\ufffd]/);
  if (bad < 0) return text;
  const line = text.slice(0, bad).split(/\r\n?|\n/).length;
  throw new UsageError(`${path}, line ${line}: this is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
}
