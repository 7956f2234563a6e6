import { isDeepStrictEqual } from "node:util";
import { median, seeded, shuffled } from "../measure.ts";

export interface Entrant {
  run(): Promise<unknown>;
  /** Whether its answer is another one on purpose, and so is not compared. */
  readonly differs?: boolean;
  /** Past this many milliseconds, its first run is its only sample. */
  readonly slow: number;
}

/** The median milliseconds, or why there are none. */
export type Outcome = number | "lacks it" | "throws" | "wrong";

const BUDGET_MS: number = Number(process.env["BENCH_MS"] ?? 100);
const FEWEST_SAMPLES = 3;

/**
 * Checks each entrant's answer, and times those that are right. They take turns, in an order that
 * is shuffled each round. Some are thousands of times slower than others, so each gets the same
 * time, and not the same number of runs.
 */
export async function race<Name extends string>(
  entrants: Partial<Record<Name, Entrant>>,
  expected: unknown,
  onError: (name: Name, error: unknown) => void,
): Promise<Partial<Record<Name, Outcome>>> {
  const outcomes: Partial<Record<Name, Outcome>> = {};
  let running: { name: Name; entrant: Entrant; times: number[]; spent: number }[] = [];
  for (const [name, entrant] of Object.entries(entrants) as [Name, Entrant][]) {
    try {
      const { answer, ms } = await timed(entrant);
      if (!entrant.differs && !isDeepStrictEqual(answer, expected)) outcomes[name] = "wrong";
      else if (ms > entrant.slow) outcomes[name] = ms;
      else running.push({ name, entrant, times: [], spent: 0 });
    } catch (error) {
      outcomes[name] = /is not a function/.test(String(error)) ? "lacks it" : "throws";
      onError(name, error);
    }
  }

  const random = seeded(1);
  const timedOnes = running;
  while (running.length > 0) {
    for (const each of shuffled(running, random)) {
      const { ms } = await timed(each.entrant);
      each.times.push(ms);
      each.spent += ms;
    }
    running = running.filter(
      ({ times, spent }) => spent < BUDGET_MS || times.length < FEWEST_SAMPLES,
    );
  }
  for (const { name, times } of timedOnes) outcomes[name] = median(times);
  return outcomes;
}

async function timed({ run }: Entrant): Promise<{ answer: unknown; ms: number }> {
  const before = performance.now();
  const answer = await run();
  return { answer, ms: performance.now() - before };
}
