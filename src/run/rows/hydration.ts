import { groupRoots } from "../../hydrator/fold.ts";
import type { Groups } from "../../hydrator/groups.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { resolveShape, type ResolvedShape } from "../../hydrator/resolved-shape.ts";
import type { PackedPlan } from "../../plan/plan.ts";
import { arePure, handlePlugins, resultName } from "../../plugins/known.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { NullKeyError, quoteAll } from "../../shared/errors.ts";
import { Memo } from "../../shared/memo.ts";
import type { RowFormat } from "../../sql/statements/columns.ts";
import { deriveShape, namesIn, type RowTraits } from "./derive-shape.ts";
import { learnNames, type Rename } from "./result-names.ts";

/** How the rows of one statement become entities. */
export interface Hydration {
  readonly shape: ResolvedShape;
  readonly rename: Rename;
}

const hydrations: Memo<Hydration> = new Memo();

/** `rows` must not be empty. */
export async function hydrationOf(
  set: ResolvedSet,
  format: RowFormat,
  rows: readonly Row[],
): Promise<Hydration> {
  const { root } = set;
  const { packed, position, isStored } = format;
  const plugins = handlePlugins(root.recorded.db);
  const create = (traits: RowTraits): Hydration => {
    const present = withoutTwins(set, traits.present);
    const { shape, layout } = deriveShape(root, format, { ...traits, present });
    // The database has ordered the roots, and pages depend on that order.
    return { shape: resolveShape(shape, root.path, "nested", layout), rename: traits.rename };
  };

  if (!arePure(plugins)) {
    // Such a plugin may take columns out of some rows, so no one row shows them all.
    const present = new Set<string>();
    for (const row of rows) for (const name in row) present.add(name);
    const rename = await learnNames(plugins, set.queryId, namesIn(root, format), present);
    return create({ rename, present, sparse: true });
  }
  const rename: Rename = (name) => resultName(plugins, name);
  // A `*` may gain columns while the set lives.
  if (root.base.starAt !== undefined)
    return create({ rename, present: Object.keys(rows[0]!), sparse: false });

  const inputs = [
    root.recorded.shape,
    packed && typesIn(packed),
    position.length,
    isStored,
    ...plugins,
  ];
  const known = hydrations.find(root.outputs, inputs);
  return (
    known ?? hydrations.add(root.outputs, inputs, create({ rename, present: [], sparse: false }))
  );
}

function typesIn({ lists }: Pick<PackedPlan, "lists">): string {
  return lists.map((list) => `${list.types.join()} ${typesIn(list)}`).join();
}

/** Drops the `id:1` that SQLite makes of a column whose name a later one of the base query took. */
function withoutTwins({ dialect }: ResolvedSet, present: Iterable<string>): string[] {
  const names = [...present];
  if (!dialect.suffixesDuplicateColumns) return names;
  return names.filter((name) => !/:\d+$/.test(name) || !names.includes(name.replace(/:\d+$/, "")));
}

/** The root entities of some rows. Unlike a Hydrator, a set loses no row. */
export function rootsOf({ shape, rows }: { shape: ResolvedShape; rows: readonly Row[] }): Groups {
  const roots = groupRoots(shape, rows);
  let grouped = 0;
  for (let i = 0; i < roots.bounds.length; i += 2)
    grouped += roots.bounds[i + 1]! - roots.bounds[i]!;
  if (grouped === rows.length) return roots;
  throw new NullKeyError(
    `Expected every row of ${shape.path} to have a key, but ${quoteAll(shape.keyBy)} has a null ` +
      "in one. Filter such rows out, or key the set by columns that are never null.",
  );
}
