import { inspect } from "node:util";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { checkWrite, RIVALS, type Isolation, type Trial } from "../random/writes/check.ts";
import { KINDS, type Kind } from "../random/writes/kinds.ts";
import { openTwin } from "../random/writes/twin.ts";
import { maybe, writes } from "../random/writes/writes.ts";
import { can, dialect, isServer, plugin } from "../support/database.ts";

// Random writes through a set, against the plain Kysely write on a twin database.

/** How many trials of each test must write a row or meet the second writer. */
const WRITES = Number(process.env["WRITES"] ?? 1);
const SEED = Number(process.env["SEED"] ?? 1);

const twins = plugin === "none" ? [await openTwin(), await openTwin()] : [];

const ISOLATIONS: Isolation[] = [
  { level: "read committed" },
  { level: "repeatable read" },
  { level: "serializable" },
];
if (twins[0]?.hasSnapshotSetting)
  ISOLATIONS.push(...ISOLATIONS.slice(1).map((each) => ({ ...each, snapshots: true })));

const cold = maybe(fc.constant(true), 3);
const write = writes("update", "delete", "insert", "update");
const change = writes("update", "delete");
const within = can("transactions")
  ? maybe(fc.constant("transaction" as const))
  : fc.constant(undefined);
const rival = fc.record({
  does: fc.constantFrom(...(Object.keys(RIVALS) as (keyof typeof RIVALS)[])),
  tag: fc.constantFrom(1, 7, 3),
});

async function agree(kind: Kind, trials: fc.Arbitrary<Trial>, numRuns = WRITES) {
  await Promise.all(twins.map((twin) => twin.create(kind)));
  // A write that matches no row is compared too, but would agree almost whatever was sent.
  const property = fc.asyncProperty(trials, async (trial) =>
    fc.pre(await checkWrite(twins, kind, trial)),
  );
  // Each test draws its own trials, and the same ones when it is run alone.
  const name = expect.getState().currentTestName!;
  const seed = Array.from(name).reduce((sum, each) => (sum * 31 + each.charCodeAt(0)) | 0, SEED);
  const result = await fc.check(property, { seed, numRuns, unbiased: true });
  if (!result.failed) return;
  if (!result.counterexample) expect.fail("Too few trials wrote a row or met the second writer.");
  const trial = JSON.parse(JSON.stringify(result.counterexample[0]));
  const shown = inspect(trial, { depth: null, breakLength: 160, compact: 5 });
  expect.fail(`SEED=${SEED}\n${shown}\n${(result.errorInstance as Error).message}`);
}

const ONE_CONNECTION = "an embedded database has one connection";

describe.for(KINDS.map((kind) => [kind.name, kind] as const))("with %s", ([, kind]) => {
  function check(name: string, lack: string | false | undefined, run: () => Promise<void>) {
    const reason = plugin === "none" ? lack : "triggers and grants name the tables as they are";
    test(name, { timeout: 120_000 * WRITES }, ({ skip }) => (reason ? skip(reason) : run()));
  }

  check("a write leaves the rows that the plain write does", false, () =>
    agree(kind, fc.record({ write, cold, within }), WRITES * 2),
  );

  check("it locks no more rows", !isServer && ONE_CONNECTION, () => {
    const isolation = fc.constantFrom(...ISOLATIONS);
    const countsLocks = fc.constant(true);
    return agree(kind, fc.record({ write, cold, within, isolation, countsLocks }));
  });

  for (const each of ISOLATIONS) {
    const at = `${each.level}${each.snapshots ? " with snapshot isolation" : ""}`;
    check(`it does the same behind a second writer, at ${at}`, !isServer && ONE_CONNECTION, () =>
      agree(kind, fc.record({ write: change, cold, within, rival, isolation: fc.constant(each) })),
    );
  }

  check(
    "without transactions it does the same, or is refused before it writes",
    (dialect === "mysql" && "MySQL's drivers have transactions") ||
      (kind.grants && "a role is set on a session, which such a driver lacks") ||
      (!can("transactions") && "every write here is without them"),
    () => {
      const stateless = { cold, within: fc.constant("stateless" as const) };
      const alone = fc.record({ ...stateless, write });
      const behind = fc.record({ ...stateless, write: change, rival });
      return agree(kind, isServer ? fc.oneof(alone, behind) : alone);
    },
  );
});
