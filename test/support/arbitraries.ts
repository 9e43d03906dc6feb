import * as fc from "fast-check";

/** Fixed, so that a run repeats. DIFS_TEST_SEED tries another. */
export const SEED: number = Number(process.env.DIFS_TEST_SEED ?? 1);

export const NUMBERS = [
  "0",
  "1",
  "7",
  "00",
  "-1",
  "1.5",
  "1e3",
  "4294967296",
  "9007199254740992",
  "18446744073709551616",
  "9".repeat(400),
];
export const URI_PIECES = [
  "/",
  "/",
  "a",
  "%",
  "%2F",
  "%ff",
  "%00",
  "=",
  ".",
  "...",
  "8=",
  "0=",
  "32=",
  "65536=",
  "v=",
  "V=",
  "seg=",
  "t=",
  "ndn:",
  `sha256digest=${"a".repeat(64)}`,
  "__proto__",
  "x".repeat(1000),
];

/** Text made mostly of a grammar's own pieces, which gets further into a parser than random text does. */
export function nearly(
  pieces: string[],
  stray: fc.Arbitrary<string> = fc.string({ unit: "binary", maxLength: 3 }),
): fc.Arbitrary<string> {
  const piece = fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom(...pieces) },
    { weight: 3, arbitrary: fc.constantFrom(...NUMBERS) },
    { weight: 1, arbitrary: stray },
  );
  return fc.array(piece, { maxLength: 7 }).map((parts) => parts.join(""));
}

/** Good bytes with a few changed, and perhaps cut short. */
export function damaged(good: fc.Arbitrary<Uint8Array>): fc.Arbitrary<Uint8Array> {
  return fc
    .tuple(good, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }), fc.option(fc.nat(), { freq: 2 }))
    .map(([bytes, changes, cut]) => {
      const copy = Uint8Array.from(bytes);
      for (const [at, byte] of changes) copy[at % copy.length] = byte;
      return cut === null ? copy : copy.subarray(0, cut % (copy.length + 1));
    });
}
