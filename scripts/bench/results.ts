import { table } from "../../cli/output.ts";
import type { Case } from "./case.ts";

export interface Figure {
  name: string;
  median: number;
  least: number;
  most: number;
}

export interface Result extends Pick<Case, "name" | "unit" | "goal"> {
  subject: Figure;
  baseline: Figure;
  ratio: number;
  met: boolean;
}

function figureOf(name: string, samples: number[]): Figure {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (index: number): number => sorted[index] ?? Number.NaN;
  const middle = (sorted.length - 1) / 2;
  return {
    name,
    median: (at(Math.floor(middle)) + at(Math.ceil(middle))) / 2,
    least: at(0),
    most: at(sorted.length - 1),
  };
}

/** The two sides take turns, and swap places each round, so that drift in the machine's speed falls on both. */
export async function compare(benchCase: Case, rounds: number, warmUps: number): Promise<Result> {
  const samples = { subject: [] as number[], baseline: [] as number[] };
  for (let round = 0; round < warmUps + rounds; round++) {
    for (const side of round % 2 === 0 ? (["subject", "baseline"] as const) : (["baseline", "subject"] as const)) {
      const value = await benchCase[side].measure(round);
      if (round >= warmUps) samples[side].push(value);
    }
  }
  const { name, unit, goal } = benchCase;
  const subject = figureOf(benchCase.subject.name, samples.subject);
  const baseline = figureOf(benchCase.baseline.name, samples.baseline);
  const ratio = subject.median / baseline.median;
  return {
    name,
    unit,
    goal,
    subject,
    baseline,
    ratio,
    met: "atLeast" in goal ? ratio >= goal.atLeast : ratio <= goal.atMost,
  };
}

export function resultTable(results: Result[]): string[] {
  const number = (value: number): string => value.toFixed(value < 100 ? 1 : 0);
  const show = ({ median, least, most }: Figure, unit: string): string =>
    `${number(median)} ${unit}${least === most ? "" : ` (${number(least)}-${number(most)})`}`;
  const rows = results.map(({ name, unit, goal, subject, baseline, ratio, met }) => [
    name,
    show(subject, unit),
    baseline.name,
    show(baseline, unit),
    `${ratio.toFixed(2)}x`,
    `${"atLeast" in goal ? `>= ${goal.atLeast}` : `<= ${goal.atMost}`}x ${met ? "met" : "MISSED"}`,
  ]);
  return table([["CASE", "MEDIAN (RANGE)", "BASELINE", "MEDIAN (RANGE)", "RATIO", "GOAL"], ...rows]);
}
