import type {
  DeleteQueryBuilder,
  ExpressionWrapper,
  InsertQueryBuilder,
  Kysely,
  UpdateQueryBuilder,
} from "kysely";

// A query is recognised by one or two of its members, because TypeScript is slow to compare
// whole Kysely builders.

export type Returning<Row> = { execute(): Promise<Row[]> };
export type Select<Row = unknown> = Returning<Row> & AnySelect;
export type Insert<Row = unknown> = Returning<Row> & { readonly onConflict: unknown };
export type Update<Row = unknown> = Returning<Row> & { readonly set: unknown };
export type Delete<Row = unknown> = Returning<Row> & { readonly using: unknown };

/**
 * A select of any row. Prefer it to `Select<unknown>`: an argument that must have `execute` makes
 * TypeScript work out the row of each `.select(...)` call twice, which is most of a join's cost.
 */
export type AnySelect = { readonly isSelectQueryBuilder: true };

export type OrFactory<DB, Query> = Query | ((db: Kysely<DB>) => Query);

export type RowOf<Query> = Query extends Returning<infer Row> ? Row : never;

/**
 * The tables a query knows, CTEs included, and those that its `where` can name. A select's are read
 * from one small method: matching `SelectQueryBuilder` itself costs some 50,000 type instantiations.
 */
type ScopeOf<Query> = Query extends AnySelect
  ? Query extends { $asScalar(): ExpressionWrapper<infer DB, infer Tables, any> }
    ? [DB, Tables]
    : never
  : Query extends { readonly set: unknown }
    ? Query extends UpdateQueryBuilder<infer DB, infer _Target, infer Tables, infer _Row>
      ? [DB, Tables]
      : never
    : Query extends { readonly using: unknown }
      ? Query extends DeleteQueryBuilder<infer DB, infer Tables, infer _Row>
        ? [DB, Tables]
        : never
      : Query extends InsertQueryBuilder<infer DB, infer _Target, infer _Row>
        ? [DB, never]
        : never;

export type DatabaseOf<Query> = ScopeOf<Query>[0];
export type TablesOf<Query> = ScopeOf<Query>[1] & keyof DatabaseOf<Query>;

/**
 * The database with some more tables, which hide those of the same name. TypeScript works out a
 * table of this type only when it is used, whereas `Omit` would visit every table at once.
 */
export type WithTables<DB, Tables> = {
  [K in keyof DB | keyof Tables]: K extends keyof Tables ? Tables[K] : DB[K & keyof DB];
};
