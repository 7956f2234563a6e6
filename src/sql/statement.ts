import type {
  CommonTableExpressionNode,
  OperationNode,
  RootOperationNode,
  SelectQueryNode,
} from "kysely";
import { chainOf, type Chain } from "./compose/chain.ts";
import type { Context } from "./compose/context.ts";
import {
  isLimited,
  orderOf,
  reversed,
  termColumn,
  termsOf,
  totalTermsOf,
  type Range,
} from "./compose/order.ts";
import { outputOf, repeats, selectCompact, selectOutput, type Output } from "./compose/output.ts";
import {
  keepingOrder,
  keepsBaseOrder,
  mergedPage,
  pageOf,
  RANK,
  type Choice,
} from "./compose/page.ts";
import { pageAfter, type Position } from "./compose/seek.ts";
import { baseSource, columnsOf, filtersOf, keysOf } from "./compose/sources.ts";
import { hasOwnLimit, isLocked, withoutLocks } from "./kysely/inspect.ts";
import {
  aliased,
  allColumns,
  cte,
  literal,
  modified,
  ordered,
  raw,
  select,
  table,
  unionAll,
} from "./kysely/nodes.ts";
import { Memo } from "./memo.ts";
import type { Relation, Term } from "./relation.ts";
import type { Resolved } from "./resolve/resolve.ts";
import { refuseOnPlainWrite } from "./resolve/write.ts";

/** Which root entities to read, and in what form. */
export interface Request extends Range {
  /** `"joined"` multiplies siblings, as plain joins do. `"runs"` keeps each root's rows together. */
  readonly form?: "joined" | "runs";
  /** Selects each root's exact position, and starts from one if given. */
  readonly seek?: { readonly from: Position | undefined; readonly backward: boolean };
}

export interface Statement {
  readonly node: RootOperationNode;
  readonly output: Output;
  /** The result columns that hold a root's position, one for each term. */
  readonly position: readonly string[];
}

const PAGE = "$$page";
const ORDINAL = "$$ordinal";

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
  const { node, ctes } = merged
    ? { node: merged, ctes: [] }
    : joinedSelect(context, root, request, frame);
  return {
    node: withCtes(resolved, modified(node, resolved.front, resolved.end), ctes),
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

function sharedPage({ alias }: Relation): OperationNode {
  return aliased(table(PAGE), alias);
}

function joinedSelect(
  context: Context,
  root: Relation,
  request: Request,
  { output, terms, chain, select: frame }: Frame,
): { node: SelectQueryNode; ctes: readonly CommonTableExpressionNode[] } {
  const numbered = keepsBaseOrder(root, terms);
  const sharesPage = chain.ctes.length > 0;
  const paged = isLimited(request) || request.seek || root.counts.length > 0 || isLocked(root.base);
  if (!paged && !sharesPage && !numbered) {
    const where = filtersOf(context, root, chain.inner);
    return {
      node: { ...select([], { from: baseSource(context, root), where }), ...frame },
      ctes: [],
    };
  }

  // A page that is read twice must not depend on how ties fall.
  const pageTerms = sharesPage && !numbered ? totalTermsOf(root) : terms;
  let page = rootPage(context, root, request, pageTerms, repeats(output));
  if (numbered) page = withOrdinal(context, root, page);
  const from = sharesPage ? sharedPage(root) : aliased(page, root.alias);
  const ctes = sharesPage ? [cte(PAGE, runOnce(context, root, page)), ...chain.ctes] : [];
  return { node: { ...select([], { from }), ...frame }, ctes };
}

function choiceOf(context: Context, root: Relation, range: Range, terms: readonly Term[]): Choice {
  return { limit: range.limit, offset: range.offset, where: filtersOf(context, root), terms };
}

function rootPage(
  context: Context,
  root: Relation,
  request: Request,
  terms: readonly Term[],
  spread: boolean,
): SelectQueryNode {
  const { seek } = request;
  if (!isLimited(request)) {
    // `offset 0` has counts worked out once for each entity, not once for each flat row.
    const offset = root.counts.length > 0 && spread ? 0 : undefined;
    return pageOf(context, root, choiceOf(context, root, { limit: undefined, offset }, []));
  }
  const choice = choiceOf(context, root, request, seek?.backward ? terms.map(reversed) : terms);
  return seek?.from ? pageAfter(context, root, choice, seek.from) : pageOf(context, root, choice);
}

/** Numbers the page's rows, so that the base query's own order outlasts the joins. */
function withOrdinal(context: Context, root: Relation, page: SelectQueryNode): SelectQueryNode {
  const ordinal = aliased(context.dialect.ordinal, ORDINAL);
  const from = aliased(keepingOrder(context, page), root.alias);
  return select([...columnsOf(root), ordinal], { from });
}

/** Makes the page's CTE recursive, where running it again might give other rows. */
function runOnce({ dialect }: Context, root: Relation, page: SelectQueryNode): SelectQueryNode {
  if (!mustRunOnce(dialect.rerunsCtes, root)) return page;
  return unionAll([
    select([allColumns("once")], { from: aliased(page, "once") }),
    select([allColumns(PAGE)], { from: table(PAGE), where: [raw`1 = 0`] }),
  ]);
}

function mustRunOnce(rerunsCtes: boolean, { base }: Relation): boolean {
  return rerunsCtes && (hasOwnLimit(base) || isLocked(base) || base.orderBy !== undefined);
}

export function countStatement(resolved: Resolved): RootOperationNode {
  const { root } = resolved;
  const count = aliased(raw`count(*)`, "count");
  if (root.unique) return withCtes(resolved, overRoots(resolved, "count", [count]), []);
  const keys = overRoots(resolved, "count", keysOf(root), true);
  return withCtes(resolved, select([count], { from: aliased(keys, root.alias) }), []);
}

export function existsStatement(resolved: Resolved): RootOperationNode {
  const any = overRoots(resolved, "test for rows of", [literal(1)]);
  return withCtes(resolved, select([aliased(raw`exists ${any}`, "exists")]), []);
}

/** Selects over every root entity. It takes no locks: those are for the page. */
function overRoots(
  resolved: Resolved,
  action: string,
  columns: OperationNode[],
  distinct = false,
): SelectQueryNode {
  const { root, dialect } = resolved;
  if (resolved.plainWrite) throw refuseOnPlainWrite(dialect, root.level, action);
  const context = contextOf(resolved);
  const from = baseSource(context, { ...root, base: withoutLocks(root.base) });
  return select(columns, { from, where: filtersOf(context, root), distinct });
}

function contextOf({ dialect, opaque }: Resolved): Context {
  return { dialect, inline: !opaque, tables: 0 };
}

function withCtes(
  resolved: Resolved,
  node: SelectQueryNode,
  ctes: readonly CommonTableExpressionNode[],
): SelectQueryNode {
  const expressions = [...(resolved.with?.expressions ?? []), ...ctes];
  if (expressions.length === 0) return node;
  const once = ctes.length > 0 && mustRunOnce(resolved.dialect.rerunsCtes, resolved.root);
  const recursive = once || (resolved.with?.recursive ?? false);
  return { ...node, with: { kind: "WithNode", expressions, recursive } };
}
