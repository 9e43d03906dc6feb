/** The secret alone, or its line in a file that "difs secret" wrote or that a shell can source. Undefined if it is neither. */
export function secretIn(text: string): string | undefined {
  const assigned = /^[ \t]*(?:export +)?DIFS_SECRET *=(.*)$/m.exec(text)?.[1]?.replace(/\s#.*/, "").trim();
  const secret = assigned?.replace(/^(["'])(.*)\1$/, "$2") ?? text.trim();
  return secret === "" || /[\r\n]/.test(secret) ? undefined : secret;
}
