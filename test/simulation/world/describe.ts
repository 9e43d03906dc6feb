const LONGEST = 420;

/** A message in one line of a trace. */
export function describe(value: unknown): string {
  const text = render(value);
  return text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text;
}

function render(value: unknown): string {
  if (value instanceof Uint8Array) {
    // A name's TLV starts with the type of a generic component.
    if (value[0] !== 8 || value.length > 16) return `<${value.length}B>`;
    return String.fromCharCode(
      ...value.filter((byte) => byte === 8 || byte > 32).map((byte) => (byte === 8 ? 47 : byte)),
    );
  }
  if (Array.isArray(value)) return `[${value.map(render).join(" ")}]`;
  // Ids and hashes differ at their ends, and times in their last digits.
  if (typeof value === "string") return /^[-+]?[0-9a-f]{18,}$/.test(value) ? `…${value.slice(-6)}` : value;
  if (typeof value === "number" && value > 1.8e12) return `…${value % 1e6}`;
  if (typeof value !== "object" || value === null) return String(value);

  const fields = value as Record<string, unknown>;
  if ("body" in fields)
    return `${fields.llsn}:${fields.kind}${render(fields.name)}${fields.glsn ? `@${fields.glsn}` : ""}`;
  if ("health" in fields) return `map(${fields.state} ${render((fields.record as { version: number }).version)})`;
  if ("lineage" in fields) return `record(${render(fields.version)})`;
  if (typeof fields.record === "string") return render({ ...fields, record: JSON.parse(fields.record) });
  const shown = Object.entries(fields).filter(([key, field]) => field !== null && key !== "sha256");
  return `{${shown.map(([key, field]) => `${key}=${render(field)}`).join(" ")}}`;
}
