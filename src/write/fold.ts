import type { AttachedField, Callback } from "../hydrator/recorded-shape.ts";
import type { ResolvedField, ResolvedShape } from "../hydrator/resolved-shape.ts";
import { RecordHolder } from "../record/holder.ts";
import type { RecordedLevel } from "../record/level.ts";
import { loadedJoins, loadedLevels, type ResolvedJoin } from "../resolve/level.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import type { RunContext } from "../run/context.ts";
import type { Part } from "./read-back.ts";

// Builds a write's entities. An attach's `fetch` never runs in a transaction that the call made:
// what it sends through another handle would miss the new rows, or wait for our connection.

/** Whether building a set's entities calls a `fetch` function. */
export function callsFetch({ shape, joins }: RecordedLevel): boolean {
  const inShape = ({ fields }: RecordedLevel["shape"]): boolean =>
    fields.some((field) =>
      field.kind === "attached" ? isFetch(field) : field.kind === "nested" && inShape(field.shape),
    );
  return inShape(shape) || joins.some(({ loaded, child }) => loaded && callsFetch(child));
}

/** Why building the entities might throw before any `fetch` is called, if it might. */
export function whyFoldMayFail({ root }: ResolvedSet): string | undefined {
  const level = loadedLevels(root).find((each) => {
    const { maps, fields } = each.recorded.shape;
    const callsBack = fields.some((field) => {
      if (field.kind === "attached") return !isFetch(field);
      return field.kind !== "omitted" && (field.kind !== "column" || field.convert);
    });
    return (
      callsBack ||
      (maps.length > 0 && !callsFetch(each.recorded)) ||
      loadedJoins(each).some(mayThrow)
    );
  });
  return (
    level && `a callback, an attach or a to-one join of ${level.path} may throw after the write`
  );
}

/** Builds entities at once. When one attach fails the others go on, so it waits for those too. */
export function foldNow(context: RunContext, { read, shape, roots }: Part): Promise<unknown[]> {
  const loads: Promise<unknown>[] = [];
  const around: RunContext["around"] = (_, start) => {
    const load = start();
    loads.push(load);
    return load;
  };
  const fold = (): Promise<unknown[]> =>
    read
      .fold(shape, roots, { ...context, around })
      .finally(() => loads.length > 0 && Promise.allSettled(loads));
  return context.whileFolding && waits(shape) ? context.whileFolding(fold) : fold();
}

/**
 * Does now all that need not wait for a `fetch`, so that an error there still undoes the write.
 * The function that it gives does the rest. That folds again, but gets each earlier result from a
 * log, so no callback is called twice.
 */
export async function foldInTwo(
  inside: RunContext,
  { read, shape, roots }: Part,
): Promise<(outside: RunContext) => Promise<unknown[]>> {
  let isSecond = false;
  const logged = <Args extends unknown[], T>(call: (...args: Args) => T): typeof call => {
    const log: T[] = [];
    let next = 0;
    return (...args) => (isSecond ? log[next++]! : log[log.push(call(...args)) - 1]!);
  };
  const loads = new Map<unknown, (start: () => never) => never>();

  const split = (level: ResolvedShape): [early: ResolvedShape, whole: ResolvedShape] => {
    const pairs = level.fields.map((field): [ResolvedField | undefined, ResolvedField] => {
      if (field.kind === "nested") {
        const [early, whole] = split(field.shape);
        return [
          { ...field, shape: early },
          { ...field, shape: whole },
        ];
      }
      if (field.kind === "attached" && isFetch(field)) return [undefined, field];
      if (field.kind === "attached")
        loads.set(
          field,
          logged((start) => start()),
        );
      const own =
        "compute" in field
          ? { ...field, compute: logged(field.compute) }
          : "convert" in field && field.convert
            ? { ...field, convert: logged(field.convert) }
            : field;
      return [own, own];
    });
    const maps: Callback[] = waits(level) ? [] : level.maps.map(logged);
    return [
      { ...level, fields: pairs.flatMap(([early]) => early ?? []), maps },
      { ...level, fields: pairs.map(([, whole]) => whole), maps: waits(level) ? level.maps : maps },
    ];
  };

  const [early, whole] = split(shape);
  const around: RunContext["around"] = (field, start) =>
    loads.get(field)?.(start as () => never) ?? start();
  await read.fold(early, roots, { ...inside, around });
  isSecond = true;
  return (outside) => read.fold(whole, roots, { ...outside, around });
}

export function waits({ fields }: ResolvedShape): boolean {
  return fields.some((field) =>
    field.kind === "attached" ? isFetch(field) : field.kind === "nested" && waits(field.shape),
  );
}

/** An attached set counts as a `fetch` if it has one inside it. */
function isFetch({ unfiltered, fetch }: AttachedField): boolean {
  return !unfiltered || callsFetch(RecordHolder.read(fetch([], undefined) as RecordHolder));
}

function mayThrow({ recorded, child, isEquiJoin, childReads }: ResolvedJoin): boolean {
  if (recorded.recursion || recorded.mode === "oneOrThrow") return true;
  const isByKey = isEquiJoin && child.keys.every((key) => childReads.includes(key));
  return recorded.mode === "one" && !isByKey && child.recorded.limit !== 1;
}
