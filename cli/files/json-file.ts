import { isUtf8 } from "node:buffer";
import { readFile, stat } from "node:fs/promises";
import { parse, printParseErrorCode, visit } from "jsonc-parser";
import { LIMITS } from "../../core/limits.ts";
import { UsageError } from "../failure.ts";

/** JSON starts with an ASCII character, so even without a byte-order mark a zero byte gives UTF-16 away. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff || second === 0) return "utf-16le";
  return first === 0xfe || first === 0 ? "utf-16be" : "utf-8";
}

function decode(path: string, bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  // A code page cannot be told from its bytes, and a guess would put the data in another folder.
  const bad = encoding === "utf-8" && isUtf8(bytes) ? text.indexOf("\0") : text.search(/[\0\ufffd]/);
  if (bad < 0) return text;
  const line = text.slice(0, bad).split(/\r\n?|\n/).length;
  throw new UsageError(`${path}, line ${line}: this is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
}

/** Stops at the first fault. It quotes no value, since one may be a token. */
function checkSyntax(path: string, text: string): void {
  const objects: Set<string>[] = [];
  const refuse = (line: number, column: number, fault: string): never => {
    throw new UsageError(`${path}, line ${line + 1}, column ${column + 1}: ${fault}.`);
  };
  visit(
    text,
    {
      onObjectBegin: () => void objects.push(new Set()),
      onObjectEnd: () => void objects.pop(),
      onObjectProperty: (key, _offset, _length, line, column) => {
        if (objects.at(-1)?.has(key)) refuse(line, column, `${JSON.stringify(key)} is given twice`);
        objects.at(-1)?.add(key);
      },
      onError: (code, _offset, _length, line, column) => {
        const fault = printParseErrorCode(code).replace(/\B[A-Z]/g, " $&");
        const hint = fault.includes("Escape") ? ". Write a backslash as \\\\" : "";
        refuse(line, column, `this is not JSON (${fault.toLowerCase()})${hint}`);
      },
    },
    { allowTrailingComma: true },
  );
}

/** Reads JSON as people and editors save it: in UTF-8 or UTF-16, with any line ends, comments and trailing commas. */
export async function readJsonFile(path: string): Promise<unknown> {
  const found = await stat(path);
  if (found.isDirectory()) throw new UsageError(`${path} is a folder, not a JSON file.`);
  if (found.size > LIMITS.jsonBodyBytes)
    throw new UsageError(`${path} is larger than the limit of ${LIMITS.jsonBodyBytes} bytes.`);
  const text = decode(path, await readFile(path));
  if (text.trim() === "") throw new UsageError(`${path} is empty.`);
  checkSyntax(path, text);
  return parse(text);
}
