import type { TableMetadata } from "kysely";
import { deferringPlugins } from "../plugins/deferred.ts";
import { checkDb, createLevel, toBase, type BaseKind } from "../record/base.ts";
import type { Origin } from "../record/level.ts";
import {
  checkBoolean,
  checkName,
  checkObject,
  checkOneOf,
  invalidArgument,
} from "../shared/arguments.ts";
import { toWriteBase } from "./arguments.ts";
import { toSet } from "./builder.ts";
import type { Handle, QuerySetCreator, QuerySetOptions } from "./types/creator.ts";

/**
 * Starts a query set on a Kysely instance or a transaction.
 *
 * ```ts
 * const everyone = querySet(db).selectAs("user", db.selectFrom("users").select(["id", "name"]));
 * ```
 */
export function querySet<DB>(db: Handle<DB>, options?: QuerySetOptions): QuerySetCreator<DB>;
export function querySet(db: unknown, options: unknown = {}): unknown {
  const origin = toOrigin(db, options);
  const start =
    (kind: BaseKind, sharesCtes: boolean) =>
    (alias: unknown, query: unknown, keyBy?: unknown): unknown => {
      const base = toBase(kind, query, () => deferringPlugins(origin.home));
      return toSet(createLevel(origin, checkName("the alias", alias), base, keyBy, sharesCtes));
    };

  return {
    selectAs: start("select", false),
    insertAs: start("insert", true),
    updateAs: start("update", true),
    deleteAs: start("delete", true),
    writeAs(alias: unknown, first: unknown, second?: unknown, third?: unknown): unknown {
      const keyBy = typeof second === "function" ? third : second;
      return start("select", true)(alias, toWriteBase(origin.home, first, second), keyBy);
    },
  };
}

function toOrigin(db: unknown, options: unknown): Origin {
  const { tables, dialect, catalog = true } = checkObject("the options of querySet()", options);
  if (tables !== undefined && !Array.isArray(tables)) {
    throw invalidArgument("tables", "the awaited result of db.introspection.getTables()", tables);
  }
  return {
    home: checkDb(db),
    catalog: checkBoolean("the catalog option", catalog),
    tables: tables as readonly TableMetadata[] | undefined,
    dialect:
      dialect === undefined
        ? undefined
        : checkOneOf("dialect", dialect, ["postgres", "sqlite", "mysql"]),
  };
}
