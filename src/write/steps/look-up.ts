import type { OperationNode, SelectQueryNode, ValueListNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { forEachNode, is, tableName } from "../../kysely/inspect.ts";
import {
  aliased,
  and,
  column,
  equals,
  flag,
  join,
  list,
  literal,
  modified,
  ordered,
  raw,
  select,
} from "../../kysely/nodes.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { fenced, orderItem } from "../../sql/compose/order.ts";
import { reserve } from "../choose/selects.ts";
import type { Site } from "../plan/site.ts";
import { show } from "../plugins.ts";
import { toNode, type Cell, type Copied } from "../rows.ts";
import type { Session } from "../session.ts";
import { inStatements, throughIndex } from "../sql/clauses.ts";
import {
  exactName,
  idText,
  readExact,
  selectExact,
  valuesOf,
  type Stored,
} from "../sql/identity.ts";
import { asOneValue } from "../values.ts";

// Finds rows for many values in one statement. The database does the comparing, so that its
// collations and types count:
//
//     select ... from (values (0, $1), (1, $2)) as "$$given" left join "tags" on "name" = "$$given"."$$1"

export interface LookUp {
  readonly site: Site;
  /** The columns that each row of `values` has to equal. */
  readonly columns: readonly Column[];
  readonly values: readonly (readonly OperationNode[])[];
  readonly wanted: readonly Column[];
  readonly where?: readonly OperationNode[];
  /** Conditions that are reported, and keep no row out. */
  readonly test?: readonly OperationNode[];
  readonly ranks?: boolean;
  /** The only rows that can match. They are read once, for the database to hash or index. */
  readonly within?: OperationNode | undefined;
  /** Reads what others have committed since the transaction's snapshot, which takes a lock. */
  readonly latest?: boolean;
  /** A unique key that the `where` completes, as with a tenant's id. */
  readonly key?: readonly Column[] | undefined;
  /** Locks the rows that it finds as an update would, in the order of the values. */
  readonly locks?: boolean;
  /** Compares the values with a junction's first sides, and finds the rows that its others equal. */
  readonly through?: {
    readonly site: Site;
    readonly select: SelectQueryNode;
    readonly to: readonly Column[];
  };
}

/** What one row of values found. */
export interface Hits {
  readonly rows: { readonly stored: Stored; readonly passes: boolean }[];
  /** The same for values that the database finds equal, and rising as it sorts them. */
  rank: number;
}

export const GIVEN = "$$given";
const CANDIDATES = "$$candidates";

export async function lookUp(session: Session, request: LookUp): Promise<Hits[]> {
  const { site, columns, values, wanted, through, where = [], test, ranks, within } = request;
  const { writes, dialect } = session;
  const latest = request.latest || session.outdated.has(tableName((through?.site ?? site).node));
  const hits = values.map((): Hits => ({ rows: [], rank: 0 }));
  if (values.length === 0) return hits;
  await reserve(session, site);

  const given = columns.map((_, i) => givenColumn(i + 1));
  const side = (i: number): OperationNode => column("$$junction", `$$side${i}`);
  const compared = valuesOf(through?.to ?? columns, site.qualifier);
  const exact = selectExact(writes, wanted, valuesOf(wanted, site.qualifier));
  const own = within ? compared.map((_, i) => column(CANDIDATES, `$$own${i}`)) : compared;
  const on = own.map((each, i) => equals(each, through ? side(own.length + i) : given[i]!));
  const matched = through?.to ?? columns;
  const key = site.table.uniqueKeys.find((each) => each.every((c) => matched.includes(c)));
  const isKey = (i: number): boolean => key!.includes(matched[i]!);
  const conditions = key
    ? [
        ...on.filter((_, i) => isKey(i)),
        ...writes.besideKey([...on.filter((_, i) => !isKey(i)), ...where]),
      ]
    : [...on, ...where];
  const pairs = through && aliased(through.select, "$$junction");
  const candidates =
    within &&
    select([...compared.map((each, i) => aliased(each, `$$own${i}`)), ...exact], {
      from: site.source,
      where: [writes.many(within), ...where],
    });
  const joins = [
    ...(pairs
      ? [
          join(
            "InnerJoin",
            pairs,
            given.map((each, i) => equals(side(i), each)),
          ),
        ]
      : []),
    candidates
      ? join(writes.joinOnce, aliased(fenced(dialect, candidates), CANDIDATES), on)
      : join(
          request.locks ? "InnerJoin" : "LeftJoin",
          throughIndex(site, key ?? request.key ?? []),
          conditions,
        ),
  ];
  const selections = [
    aliased(raw`case when ${own[0]!} is not null then ${givenColumn(0)} end`, "$$found"),
    ...(test ? [aliased(flag(and(test)), "$$passes")] : []),
    ...(ranks ? ranking(columns.length) : []),
    ...(within ? wanted.map((_, i) => column(CANDIDATES, exactName(i))) : exact),
  ];

  const finish = (query: SelectQueryNode): SelectQueryNode => {
    if (!request.locks) return latest ? session.latest(query) : query;
    // PostgreSQL locks rows once they are sorted, and MySQL as it meets them.
    const front = dialect.keepJoinOrder ? [dialect.keepJoinOrder] : [];
    return modified(ordered(query, [orderItem(givenColumn(0))]), front, [writes.updateLock!]);
  };

  const like = { site: through?.site ?? site, columns };
  const ranked = await selectOver(
    session,
    like,
    values,
    select(selections, { joins }),
    finish,
    (row) => {
      if (row["$$found"] === null) return;
      const passes = Number(row["$$passes"]) === 1;
      hits[Number(row["$$found"])]!.rows.push({ stored: readExact(writes, wanted, row), passes });
    },
  );
  for (const [i, rank] of ranked.entries()) hits[i]!.rank = rank;
  return hits;
}

/** Gives each row of cells a number, the same for those that the table's columns would find equal. */
export function rankValues(
  session: Session,
  site: Site,
  names: readonly string[],
  cells: readonly (readonly Cell[])[],
): Promise<number[]> {
  const columns = names.map((name) => site.columns.get(name)!);
  const values = comparedValues(session, site, names, cells);
  return selectOver(session, { site, columns }, values, select(ranking(names.length)));
}

/** Runs a select over rows of values, in as few statements as it takes. It gives any `ranking`. */
async function selectOver(
  session: Session,
  { site, columns }: Pick<LookUp, "site" | "columns">,
  values: LookUp["values"],
  query: SelectQueryNode,
  finish: (query: SelectQueryNode) => SelectQueryNode = (each) => each,
  read?: (row: Row) => void,
): Promise<number[]> {
  // A value has to match the row that it would be stored as, though a column drops some of its digits.
  const asHeld = (value: OperationNode, i: number): OperationNode => {
    const { kind } = columns[i]!;
    const isSame =
      kind === "integer"
        ? !is(value, "ValueNode") || typeof value.value === "number"
        : kind === "text" || kind === "uuid";
    return isSame ? value : session.writes.cast(value, columns[i]!);
  };
  const numbered = values.map((row, i) => [literal(i), ...row.map(asHeld)]);
  const ranks: number[] = [];
  let before = 0;
  for (const rows of inStatements(session, site.table, numbered, query)) {
    const froms = [givenTable(session, site, [undefined, ...columns], rows)];
    for (const row of await session.rows(finish({ ...query, from: { kind: "FromNode", froms } }))) {
      const index = row["$$index"] ?? undefined;
      if (index !== undefined) ranks[Number(index)] = before + Number(row["$$rank"]);
      read?.(row);
    }
    before += rows.length + 1;
  }
  return ranks;
}

function ranking(length: number): OperationNode[] {
  const given = Array.from({ length }, (_, i) => givenColumn(i + 1));
  const rank = raw`dense_rank() over (order by ${list(given)})`;
  return [aliased(givenColumn(0), "$$index"), aliased(rank, "$$rank")];
}

/** Holds for the rows whose columns have some values that are copied from their parents. */
export function linkedTo(
  { writes }: Session,
  { columns, qualifier }: Site,
  names: readonly string[],
  parents: readonly (readonly Copied[])[],
): OperationNode {
  const texts = parents.map((cells) => cells.map(({ text }) => text));
  const distinct = new Map(texts.filter((row) => !row.includes(null)).map((r) => [idText(r), r]));
  if (distinct.size === 0) return raw`false`;
  const own = names.map((name) => columns.get(name)!);
  const sources = parents[0]!.map((cell) => cell.column);
  return writes.among(valuesOf(own, qualifier), sources, [...distinct.values()] as string[][]);
}

export function givenColumn(index: number): OperationNode {
  return column(GIVEN, `$$${index}`);
}

/** Rows of values as a table, each column typed like one of the site's or else a whole number. */
export function givenTable(
  { writes }: Session,
  { source, qualifier }: Site,
  like: readonly (Column | undefined)[],
  rows: readonly (readonly OperationNode[])[],
): OperationNode {
  const typed = like.map((each) => {
    if (!each) return raw`0`;
    const [own] = valuesOf([each], qualifier);
    return each.readable ? writes.listed(own!, each) : writes.cast(raw`null`, each);
  });
  const names = like.map((_, i) => `$$${i}`);
  const nothing = select(typed, { from: source, where: [raw`false`] });
  return aliased(writes.values(names, nothing, rows), GIVEN);
}

/**
 * The cells that rows are looked for by, as they are to be sent. Plugins may convert or rename
 * them, so they are shown a select that compares each column with its values.
 */
export function comparedValues(
  { writes }: Session,
  site: Site,
  names: readonly string[],
  rows: readonly (readonly Cell[])[],
): OperationNode[][] {
  const { target } = site;
  const columns = names.map((name) => site.columns.get(name)!);
  let lists = columns.map((each, i) => rows.map((row) => toNode(writes, row[i]!, each)));
  if (target.met.length > 0 && rows.length > 0) {
    const conditions = names.map((name, i): OperationNode => {
      const rightOperand = { kind: "ValueListNode", values: [...lists[i]!, raw([MARKER + i])] };
      const operator = { kind: "OperatorNode", operator: "in" };
      const leftOperand = column(undefined, name);
      return { kind: "BinaryOperationNode", leftOperand, operator, rightOperand } as OperationNode;
    });
    const where = conditions.reduce((left, right) => ({ kind: "AndNode", left, right }));
    const query = select([column(undefined, names[0]!)], { from: target.table, where: [where] });
    lists = [];
    forEachNode(show(target, query).node, (node) => {
      const items = node.kind === "ValueListNode" ? (node as ValueListNode).values : [];
      const last = items.at(-1);
      const text = is(last, "RawNode") ? last.sqlFragments[0] : undefined;
      if (text?.startsWith(MARKER)) lists[Number(text.slice(MARKER.length))] = items.slice(0, -1);
    });
    if (!names.every((_, i) => lists[i]?.length === rows.length)) {
      throw new UnsupportedOperationError(
        `Expected plugins to keep the list of values that ${target.path} is matched by, but one ` +
          "changed its length.",
      );
    }
  }
  return rows.map((_, row) => columns.map((each, i) => asOneValue(writes, lists[i]![row]!, each)));
}

const MARKER = "$$compared";
