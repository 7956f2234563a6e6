import { createQueryId } from "kysely";
import { compileNode, dialectIdentity } from "../kysely/internals.ts";
import { aliased, parameter, select } from "../kysely/nodes.ts";
import type { Db, DialectName } from "../record/level.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import type { Dialect } from "./dialect.ts";
import { mysql } from "./mysql/dialect.ts";
import { postgres } from "./postgres/dialect.ts";
import { sqlite } from "./sqlite/dialect.ts";

const DIALECTS: Readonly<Record<DialectName, Dialect>> = { postgres, sqlite, mysql };

/** Kysely has no dialect API, but each compiler writes this select in its own way. */
const SIGNATURES: ReadonlyMap<string, DialectName> = new Map([
  ['select $1 as "a"', "postgres"],
  ['select ? as "a"', "sqlite"],
  ["select ? as `a`", "mysql"],
]);

const detected: WeakMap<object, DialectName> = new WeakMap();

export function dialectOf(db: Db, stated: DialectName | undefined): Dialect {
  return DIALECTS[stated ?? detected.get(dialectIdentity(db)) ?? detect(db)];
}

function detect(db: Db): DialectName {
  const { sql } = compileNode(db, select([aliased(parameter(1), "a")]), createQueryId());
  const name = SIGNATURES.get(sql);
  if (!name) {
    throw new UnsupportedOperationError(
      `Expected a PostgreSQL, SQLite or MySQL dialect, but this one writes SQL like \`${sql}\`. ` +
        "If it is one of those, say which with querySet(db, { dialect }).",
    );
  }
  detected.set(dialectIdentity(db), name);
  return name;
}
