/** The secret alone, or its line in a file that "difs secret" wrote or that a shell can source. Undefined if it is neither. */
export function secretIn(text: string): string | undefined {
  const assigned = /^[ \t]*(?:export +)?DIFS_SECRET *=(.*)$/m.exec(text)?.[1]?.replace(/\s#.*/, "").trim();
  const secret = assigned?.replace(/^(["'])(.*)\1$/, "$2") ?? text.trim();
  // A comment may be in any code page. Misread bytes in the secret would give another key.
  return secret === "" || /[\r\n\0\ufffd]/.test(secret) ? undefined : secret;
}
