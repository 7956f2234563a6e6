import { NoResultError, type CompiledQuery, type QueryNode } from "kysely";
import { checkFunction, checkObject } from "../shared/arguments.ts";
import { foldInput } from "../hydrator/fold.ts";
import type { Plan } from "../hydrator/plan.ts";
import type { Row } from "../hydrator/shape.ts";
import { atMostOne } from "../record/amount.ts";
import type { RecordedLevel } from "../record/level.ts";
import type { Resolved } from "../sql/resolve/resolve.ts";
import { countStatement, existsStatement } from "../sql/totals.ts";
import { sliceRoots, type RunContext } from "./hydration.ts";
import { compile, fetchRows, Read, resolveNow, runContext } from "./read.ts";

export function readAll(resolved: Resolved): Read {
  const { limit, offset } = resolved.root.level;
  return new Read(resolved, { limit, offset });
}

export function readFirst(resolved: Resolved): Read {
  const { limit, offset } = resolved.root.level;
  return new Read(resolved, { limit: atMostOne(limit), offset });
}

/** A list of at most one entity, since `map` may well turn that one into `undefined`. */
export async function takeFirst(
  read: Read,
  query: CompiledQuery,
  context: RunContext,
): Promise<unknown[]> {
  return read.hydrate(await fetchRows(query, context), context, (roots) => sliceRoots(roots, 0, 1));
}

/** Takes Kysely's arguments: an error constructor, or options that may hold one. */
export async function takeFirstOrThrow(
  read: Read,
  query: CompiledQuery,
  level: Pick<RecordedLevel, "db">,
  argument: unknown = {},
  options: unknown = typeof argument === "function" ? {} : argument,
): Promise<unknown> {
  const { errorConstructor = NoResultError } =
    typeof argument === "function"
      ? { errorConstructor: argument }
      : checkObject("the options", argument);
  const create = checkFunction<ErrorCreator>("the error constructor", errorConstructor);

  const entities = await takeFirst(read, query, runContext(level, options));
  if (entities.length > 0) return entities[0];
  const node = query.query as QueryNode;
  throw Object.hasOwn(create, "prototype") ? new create(node) : create(node);
}

interface ErrorCreator {
  new (node: QueryNode): Error;
  (node: QueryNode): Error;
}

export function fetchCount(resolved: Resolved, context: RunContext): Promise<unknown> {
  return fetchValue(compile(resolved, countStatement(resolved)), context);
}

export async function fetchExists(resolved: Resolved, context: RunContext): Promise<boolean> {
  const value = await fetchValue(compile(resolved, existsStatement(resolved)), context);
  return Boolean(Number(value));
}

// Read by position, as a plugin may have renamed the column.
async function fetchValue(query: CompiledQuery, context: RunContext): Promise<unknown> {
  const [row] = await fetchRows(query, context);
  return Object.values(row!)[0];
}

export async function hydrateInput(
  level: RecordedLevel,
  input: unknown,
  options: unknown,
): Promise<unknown> {
  return foldInput(input, (rows) => {
    const context = runContext(level, options);
    return readAll(resolveNow(level)).hydrate(rows, context, (roots, { plan }) => {
      requireColumns(plan, rows);
      return roots;
    });
  });
}

/** Rows from a cache may be older than the set, and lack a column that it has gained since. */
function requireColumns(plan: Plan, rows: readonly Row[]): void {
  const present = rows.find((row) => plan.keyOf(row) !== undefined);
  if (!present) return;
  plan.columns.require(rows, plan.names, "column", plan.path);
  for (const step of plan.steps) if (step.kind === "nested") requireColumns(step.plan, rows);
}
