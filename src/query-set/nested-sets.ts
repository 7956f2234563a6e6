import { isLimited } from "../record/amount.ts";
import { RecordHolder } from "../record/holder.ts";
import type { RecordedLevel } from "../record/level.ts";
import { invalidArgument } from "../shared/arguments.ts";
import {
  InvalidJoinedQuerySetError,
  missingColumn,
  UnsupportedOperationError,
} from "../shared/errors.ts";
import { selectedNames } from "../kysely/inspect.ts";
import { readWithoutPlugins } from "../kysely/internals.ts";
import { cannotJoinWrite, writes } from "../resolve/writes.ts";

// Checks of a set that is put inside another, by a join or by an attach.

export function toChild(parent: RecordedLevel, key: string, set: unknown): RecordedLevel {
  const path = `${parent.alias}.${key}`;
  if (!(set instanceof RecordHolder)) {
    throw new InvalidJoinedQuerySetError(
      `Expected a query set at ${path}, but got something else. Wrap a Kysely select in qs(...).`,
    );
  }
  const child = RecordHolder.read(set);
  if (child.sharesCtes && writes(readWithoutPlugins(child.base, child.db).node))
    throw cannotJoinWrite(path);
  return child;
}

export function toAttachedSet(
  parent: RecordedLevel,
  key: string,
  set: unknown,
  matchChild: readonly string[],
): RecordHolder {
  const path = `${parent.alias}.${key}`;
  if (!(set instanceof RecordHolder))
    throw invalidArgument(`the attach ${path}`, "a query set", set);
  const child = RecordHolder.read(set);
  const { node } = readWithoutPlugins(child.base, child.db);
  if (writes(node)) throw cannotJoinWrite(path);
  if (isLimited(child)) {
    throw new UnsupportedOperationError(
      `Expected the set attached at ${path} to have no limit or offset, which would cut all ` +
        "parents' children together. Use a join, where a limit applies to each parent.",
    );
  }
  const selected = selectedNames(node);
  const missing = selected && matchChild.find((name) => !selected.includes(name));
  if (missing) throw missingColumn("matchChild column", missing, path, selected);
  return set;
}
