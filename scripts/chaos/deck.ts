import type { Random } from "../../test/simulation/world/random.ts";

/** Deals each card once, in a seeded order, before it deals any again. So a short run leaves none out. */
export function* deal<T>(random: Random, cards: readonly T[]): Generator<T, never> {
  for (;;) yield* random.shuffled(cards);
}
