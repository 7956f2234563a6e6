import type { AndNode, OperationNode, ReferenceNode } from "kysely";
import type { RecordedJoin, RecordedLink } from "../record/level.ts";
import {
  checkFunction,
  checkKey,
  checkName,
  checkObject,
  checkPositiveInteger,
  invalidArgument,
  isObject,
} from "../shared/arguments.ts";
import { InvalidArgumentError, quoteAll, UnsupportedOperationError } from "../shared/errors.ts";
import { columnName, tableName } from "../kysely/inspect.ts";
import { aliased, column, equals, select, table } from "../kysely/nodes.ts";
import { scratch, checkedNode } from "./arguments.ts";
import { JOIN_KINDS, type JoinName } from "./join-kinds.ts";

// Reads what follows the nested set in a join call. `key` names the child and `alias` the parent.

type Condition = Pick<RecordedJoin, "on" | "links" | "junction" | "recursion">;

/** Reads `(leftRef, rightRef)`, `((join) => ...)` or `({ from, through, to })`. */
export function toCondition(
  method: JoinName,
  key: string,
  alias: string,
  args: readonly unknown[],
): Condition {
  const [first, second] = args;
  if (method.startsWith("cross")) return { on: undefined };
  if (args.length > 1) {
    return { on: equals(toReference([key, alias], first), toReference([key, alias], second)) };
  }
  if (isObject(first)) return toJunction(method, key, alias, first);

  const build = checkFunction<(join: unknown) => never>("the join condition", first);
  const checked = (join: unknown): never => {
    const built = build(join);
    checkedNode("what a join callback returns", built);
    return built;
  };
  return { on: scratch().innerJoin("u", checked).toOperationNode().joins?.[0]?.on?.on };
}

/** Reads `(childColumn, parentColumn, { maxDepth })`. */
export function toRecursion(
  key: string,
  alias: string,
  [childColumn, parentColumn, options = {}]: readonly unknown[],
): Condition {
  const { maxDepth } = checkObject(`the options of the recursive join "${key}"`, options);
  const children = checkKey("the child column", childColumn);
  const parents = checkKey("the parent column", parentColumn);
  checkLengths(`the child and parent columns of the recursive join "${key}"`, [children, parents]);
  return {
    ...linked(key, children, alias, parents),
    recursion: {
      maxDepth: maxDepth === undefined ? undefined : checkPositiveInteger("maxDepth", maxDepth),
    },
  };
}

function toJunction(
  method: JoinName,
  key: string,
  alias: string,
  { from, through, to }: Record<string, unknown>,
): Condition {
  if (JOIN_KINDS[method].lateral) {
    throw new UnsupportedOperationError(
      `Expected the lateral join "${key}" to have no junction. Use the method without Lateral.`,
    );
  }
  const ownColumns = (side: string, owner: string, given: unknown): string[] => {
    const what = `"${side}" of the join "${key}"`;
    return checkKey(what, given).map((text) => {
      const reference = toReference([key, alias], text);
      if (!reference.table || tableName(reference.table) === owner) return columnName(reference)!;
      throw invalidArgument(what, `a column of "${owner}"`, text);
    });
  };
  const { source, near, far } = toThrough(key, through);
  const children = ownColumns("to", key, to);
  const parents = ownColumns("from", alias, from);
  checkLengths(`"from", both sides of "through", and "to" of the join "${key}"`, [
    parents,
    near,
    far,
    children,
  ]);
  // Without the table's own schema, a reference would get that of `withSchema`.
  const junction = table(source.name, source.schema);
  const sides = [...near, ...far].map((name, i) =>
    aliased({ ...column(undefined, name), table: junction } as ReferenceNode, `$$side${i}`),
  );
  return {
    ...linked(key, children, alias, parents),
    junction: select(sides, { from: junction }),
  };
}

interface Through {
  readonly source: { readonly schema: string | undefined; readonly name: string };
  /** The junction's columns that equal the parent's, and those that equal the child's. */
  readonly near: readonly string[];
  readonly far: readonly string[];
}

function toThrough(key: string, through: unknown): Through {
  const sides = (Array.isArray(through) ? through : []).map((side: unknown) =>
    [side].flat().map((text) => (typeof text === "string" ? JUNCTION_COLUMN.exec(text) : null)),
  );
  const [, schema, name] = sides[0]?.[0] ?? [];
  const isOneTable = sides
    .flat()
    .every((parts) => parts && parts[1] === schema && parts[2] === name);
  if (sides.length === 2 && name !== undefined && isOneTable) {
    const [near, far] = sides.map((side) => side.map((parts) => parts![3]!));
    return { source: { schema, name }, near: near!, far: far! };
  }
  const expected =
    'two columns of one table, such as ["post_tags.post_id", "post_tags.tag_id"], or two arrays of them';
  throw invalidArgument(`"through" of the join "${key}"`, expected, through);
}

function checkLengths(what: string, lists: readonly (readonly string[])[]): void {
  if (lists.every((list) => list.length === lists[0]!.length)) return;
  throw new InvalidArgumentError(
    `Expected ${what} to have as many columns each, but got ` +
      `${lists.map((list) => `[${quoteAll(list)}]`).join(", ")}.`,
  );
}

function linked(
  key: string,
  children: readonly string[],
  alias: string,
  parents: readonly string[],
): Condition {
  const links = children.map((child, i): RecordedLink => ({ parent: parents[i]!, child }));
  const on = links
    .map(({ parent, child }): OperationNode => equals(column(key, child), column(alias, parent)))
    .reduce((left, right): AndNode => ({ kind: "AndNode", left, right }));
  return { on, links };
}

/** `table.column` or `schema.table.column`, as Kysely writes a reference. */
const JUNCTION_COLUMN = /^(?:([^.]+)\.)?([^.]+)\.([^.]+)$/;

/** Splits at the table's name and not at a dot, which a key or a column may hold. */
function toReference(names: readonly string[], reference: unknown): ReferenceNode {
  const text = checkName("each side of a join condition", reference);
  const [name] = names
    .filter((each) => text.startsWith(`${each}.`))
    .toSorted((a, b) => b.length - a.length);
  if (name !== undefined) return column(name, text.slice(name.length + 1));
  const dot = text.indexOf(".");
  return dot < 0 ? column(undefined, text) : column(text.slice(0, dot), text.slice(dot + 1));
}
