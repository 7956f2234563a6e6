import type { ReferenceNode } from "kysely";
import type { RecordedJoin } from "../record/level.ts";
import {
  checkFunction,
  checkName,
  checkObject,
  checkPositiveInteger,
  invalidArgument,
  isObject,
} from "../shared/arguments.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import { columnName, tableName } from "../kysely/inspect.ts";
import { aliased, column, equals, select, table } from "../kysely/nodes.ts";
import { scratch, toNode } from "./arguments.ts";
import { JOIN_KINDS, type JoinName } from "./join-kinds.ts";

// Reads what follows the nested set in a join call. `key` names the child and `alias` the parent.

type Condition = Pick<RecordedJoin, "on" | "junction" | "recursion">;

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
    toNode("what a join callback returns", built);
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
  return {
    on: equals(
      column(key, checkName("the child column", childColumn)),
      column(alias, checkName("the parent column", parentColumn)),
    ),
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
  const sideOf = (what: string, owner: string, given: unknown): ReferenceNode => {
    const reference = toReference([key, alias], given, `"${what}" of the join "${key}"`);
    if (!reference.table || tableName(reference.table) === owner) {
      return column(owner, columnName(reference)!);
    }
    throw invalidArgument(`"${what}" of the join "${key}"`, `a column of "${owner}"`, given);
  };

  const parts = Array.isArray(through) ? through.map((each) => JUNCTION_COLUMN.exec(each)) : [];
  const [near, far] = parts;
  if (parts.length !== 2 || !near || !far || near[1] !== far[1] || near[2] !== far[2]) {
    const expected = 'two columns of one table, such as ["post_tags.post_id", "post_tags.tag_id"]';
    throw invalidArgument(`"through" of the join "${key}"`, expected, through);
  }
  const columns = [near, far].map((side, i) => aliased(column(near[2], side[3]!), `$$side${i}`));
  return {
    on: equals(sideOf("to", key, to), sideOf("from", alias, from)),
    junction: select(columns, { from: table(near[2]!, near[1]) }),
  };
}

/** `table.column` or `schema.table.column`, as Kysely writes a reference. */
const JUNCTION_COLUMN = /^(?:([^.]+)\.)?([^.]+)\.([^.]+)$/;

/** Splits at the table's name and not at a dot, which a key or a column may hold. */
function toReference(
  names: readonly string[],
  reference: unknown,
  what: string = "each side of a join condition",
): ReferenceNode {
  const text = checkName(what, reference);
  const [name] = names
    .filter((each) => text.startsWith(`${each}.`))
    .toSorted((a, b) => b.length - a.length);
  if (name !== undefined) return column(name, text.slice(name.length + 1));
  const dot = text.indexOf(".");
  return dot < 0 ? column(undefined, text) : column(text.slice(0, dot), text.slice(dot + 1));
}
