import { can, isPostgres } from "../support/database.ts";
import { SHAPES } from "./bases.ts";
import { isJunction, isMany, isRecursive, type Join, type Tree } from "./trees.ts";

// Fields are drawn independently. This drops the mixtures that are refused or have several right answers.

export function mend(drawn: Tree, parentJoin?: Join): Tree {
  const tree = { ...drawn };
  if (tree.source === "star" && !can("overrides")) tree.source = "plain";
  const shape = SHAPES[tree.source];
  if (!shape.payloads) tree.payload = undefined;
  if (!shape.unique) tree.assumed = undefined;
  // Under codecs, a computed column is not converted, and the one that it is matched with is.
  if (tree.source === "computed") tree.attach = undefined;
  if (shape.closed) tree.dice = undefined;
  if (tree.made === "eb" && (!parentJoin || shape.hasCte)) tree.made = "function";
  if (tree.dice === "ordered") tree.ownOrder = undefined;
  if (tree.dice === "ordered" || tree.ownOrder) tree.orders = [];

  // Shelves of several parents share an id, and only an order says which gives the fields.
  const isOfOneParent = parentJoin?.condition === "owned" && parentJoin.kind !== "crossMany";
  const rowsDiffer = tree.source === "shelves" && !isOfOneParent;
  if (rowsDiffer && !tree.ownOrder) tree.orders = [...tree.orders, { pick: 0 }];
  tree.joins = tree.joins.map((join) => mendJoin(join, rowsDiffer, tree));
  return tree;
}

function mendJoin(drawn: Join, parentRowsDiffer: boolean, parent: Tree): Join {
  const join = { ...drawn, child: { ...drawn.child } };
  const { child } = join;

  if (!parent.kept) {
    child.kept = join.unpicked = undefined;
    join.aggregates = join.aggregates.map((each) => ({ ...each, unpicked: undefined }));
  }
  if (join.unpicked || join.without) child.kept = undefined;

  if (isRecursive(join)) {
    if (parentRowsDiffer) join.kind = "leftManyRecursive";
    if (child.source === "shelves" || (!isMany(join) && SHAPES[child.source].composite)) {
      child.source = "plain";
    }
    // One column name serves the parent and the child alike.
    Object.assign(child, {
      renamed: parent.renamed,
      limit: undefined,
      offset: undefined,
      dice: undefined,
    });
    Object.assign(join, { has: undefined, aggregates: [], without: undefined });
    const isComposite = ["both", "lookupBoth", "throughBoth", "throughShared"].includes(
      join.condition,
    );
    if (isComposite) join.condition = isMany(join) ? "both" : "lookupBoth";
    else join.condition = isMany(join) ? "owned" : "lookup";
  } else {
    join.maxDepth = undefined;
  }
  if (join.kind === "crossMany") join.condition = "owned";
  if (!isPostgres || isRecursive(join) || isJunction(join.condition)) join.lateral = undefined;

  // Rows that differ in their place and in their children list those children row by row.
  if (parentRowsDiffer && join.condition !== "through") join.condition = "owned";

  // A to-one join either looks up a key or takes the first match.
  const isSingle =
    join.condition === "lookupBoth" ||
    (join.condition === "lookup" && !SHAPES[child.source].composite);
  if (!isMany(join) && !isSingle && child.limit !== 0) child.limit = 1;
  return { ...join, child: mend(child, join) };
}
