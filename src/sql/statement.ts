import type { RootOperationNode, SelectQueryNode } from "kysely";
import { chainOf, type Chain } from "./compose/chain.ts";
import { contextOf, type Context } from "./compose/context.ts";
import { isLimited, orderOf, termColumn, termsOf, totalTermsOf } from "./compose/order.ts";
import { outputOf, repeats, selectCompact, selectOutput, type Output } from "./compose/output.ts";
import { keepsBaseOrder, mergedPage, RANK } from "./compose/page.ts";
import {
  choiceOf,
  ORDINAL,
  rootPage,
  sharedPage,
  sharePage,
  withOrdinal,
  type RootRange,
} from "./compose/roots.ts";
import { baseSource, filtersOf } from "./compose/sources.ts";
import { isLocked } from "./kysely/inspect.ts";
import { aliased, modified, ordered, select, withCtes } from "./kysely/nodes.ts";
import { Memo } from "./memo.ts";
import type { Relation, Term } from "./relation.ts";
import type { Resolved } from "./resolve/resolve.ts";

/** Which root entities to read, and in what form. */
export interface Request extends RootRange {
  /** `"joined"` multiplies siblings, as plain joins do. `"runs"` keeps each root's rows together. */
  readonly form?: "joined" | "runs";
}

export interface Statement {
  readonly node: RootOperationNode;
  readonly output: Output;
  /** The result columns that hold a root's position, one for each term. */
  readonly position: readonly string[];
}

/** Columns of ours that a root `*` lets through. */
export const HELPER_COLUMNS: readonly string[] = [RANK, ORDINAL];

/** The parts of a statement that do not depend on which roots it reads. */
interface Frame extends Omit<Statement, "node"> {
  readonly terms: readonly Term[];
  readonly chain: Chain;
  /** The select list, the joins and the order. */
  readonly select: SelectQueryNode;
}

const frames: Memo<Frame> = new Memo();

/** The one statement that reads a set's entities as flat rows. */
export function rowsStatement(resolved: Resolved, request: Request): Statement {
  const { root, dialect, plainWrite } = resolved;
  if (plainWrite) {
    const output = outputOf(dialect, root);
    const columns = output.columns.map((each) => ({ ...each, alias: each.column }));
    return { node: plainWrite, output: { ...output, columns }, position: [] };
  }

  const context = contextOf(resolved);
  const { form, seek } = request;
  const compact = root.level.compact && dialect.caseKeepsType && form !== "joined";
  const frame = frames.get(root.links, [form, seek !== undefined, compact], () =>
    frameOf(context, root, request, compact),
  );
  const { output, position, terms } = frame;
  const alone =
    output.children.length === 0 &&
    !seek &&
    output.columns.every((each) => each.alias === each.column);
  const merged = alone && mergedPage(context, root, choiceOf(context, root, request, terms));
  const node = merged || joinedSelect(context, root, request, frame);
  return {
    node: withCtes(resolved.with, modified(node, resolved.front, resolved.end)),
    output: { ...output, relation: root },
    position,
  };
}

function frameOf(context: Context, root: Relation, request: Request, compact: boolean): Frame {
  const { dialect } = context;
  const output = outputOf(dialect, root);
  const terms = request.form === "runs" || request.seek ? totalTermsOf(root) : termsOf(root);
  const position = request.seek ? terms.map((_, i) => `$$position${i}`) : [];
  const siblings = request.form === "joined" ? "multiply" : compact ? "zip" : "branch";
  const chain = chainOf(context, root, () => ({ from: sharedPage(root) }), siblings);

  const numbered = keepsBaseOrder(root, terms);
  const rootTerms = numbered ? totalTermsOf({ ...root, terms: [], keys: [ORDINAL] }) : terms;
  const order = [...orderOf(context, root, rootTerms), ...chain.order];
  const columns = [
    ...(compact ? selectCompact(output, order) : selectOutput(output)),
    ...position.map((name, i) => aliased(dialect.exact.select(termColumn(root, terms[i]!)), name)),
  ];
  const node = ordered(select(columns, { joins: chain.joins }), order);
  return { output, position, terms, chain, select: node };
}

function joinedSelect(
  context: Context,
  root: Relation,
  request: Request,
  { output, terms, chain, select: frame }: Frame,
): SelectQueryNode {
  const numbered = keepsBaseOrder(root, terms);
  const shared = chain.ctes.length > 0;
  const paged = isLimited(request) || request.seek || root.counts.length > 0 || isLocked(root.base);
  if (!paged && !shared && !numbered) {
    const where = filtersOf(context, root, chain.inner);
    return { ...select([], { from: baseSource(context, root), where }), ...frame };
  }

  // A page that is read twice must not depend on how ties fall.
  const pageTerms = shared && !numbered ? totalTermsOf(root) : terms;
  let page = rootPage(context, root, request, pageTerms, repeats(output));
  if (numbered) page = withOrdinal(context, root, page);
  if (!shared) return { ...select([], { from: aliased(page, root.alias) }), ...frame };
  const ctes = sharePage(context, root, page, chain.ctes);
  return { ...select([], { from: sharedPage(root) }), ...frame, with: ctes };
}
