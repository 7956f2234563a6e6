/** What a test may need, and some driver or server lacks. */
export type Capability =
  | "streams"
  | "streamErrors"
  | "deadRollback"
  | "transactions"
  | "parallelTransactions"
  | "jsonAsText"
  | "secondSchema"
  | "returning"
  | "uuid"
  | "bigIntegers"
  | "infinity"
  | "nul"
  | "overrides"
  | "deepNesting"
  | "deepExpressions"
  | "introspection"
  | "userFunctions"
  | "manyParameters"
  | "manyColumns";

export interface Driver {
  readonly dialect: "postgres" | "sqlite" | "mysql";
  /** Embedded databases have a single connection. */
  readonly isServer: boolean;
  /** The most parameters that one statement may have. */
  readonly maxParameters: number;
  /** Why each missing capability is missing. A skipped test prints it. */
  readonly lacks: Partial<Record<Capability, string>>;
}

const postgres: Driver = { dialect: "postgres", isServer: true, maxParameters: 65_534, lacks: {} };
const sqlite: Driver = { dialect: "sqlite", isServer: false, maxParameters: 32_766, lacks: {} };
const mariadb: Driver = { dialect: "mysql", isServer: true, maxParameters: 65_535, lacks: {} };

/** Each is a project of the suite. */
export const DRIVERS: Readonly<Record<string, Driver>> = {
  postgres,
  pglite: { ...postgres, isServer: false, maxParameters: 32_767 },
  postgresjs: {
    ...postgres,
    lacks: {
      deadRollback: "postgres.js never answers a rollback on a connection that has died",
      jsonAsText: "postgres.js encodes a parameter for a JSON column itself, even if it is text",
      streamErrors: "postgres.js ends a cursor quietly if its connection dies between chunks",
    },
  },
  sqlite,
  libsql: {
    ...sqlite,
    lacks: {
      streams: "the libsql dialect has no streams",
      parallelTransactions: "libsql fails a transaction that begins while another is open",
      secondSchema: "libsql loses an attached database at its first transaction",
      bigIntegers: "libsql throws on an integer past 2^53, unless all integers are bigints",
      infinity: "libsql refuses an infinite number",
      nul: "libsql ends a text at its first NUL",
      overrides: "of two columns with one name, libsql keeps the first",
      deepNesting: "libsql's parser overflows its stack on deeply nested selects",
      userFunctions: "libsql cannot call a JavaScript function",
    },
  },
  d1: {
    ...sqlite,
    maxParameters: 100,
    lacks: {
      streams: "D1 has no streams",
      transactions: "D1 has no transactions",
      secondSchema: "D1 cannot attach a database",
      infinity: "D1 sends values as JSON, which has no infinity",
      deepExpressions: "D1 allows expressions to nest 100 deep",
      introspection: "D1 refuses the query behind Kysely's getTables()",
      userFunctions: "D1 cannot call a JavaScript function",
      manyParameters: "D1 allows 100 parameters",
      manyColumns: "D1 allows 100 columns",
    },
  },
  mariadb,
  mysql: {
    ...mariadb,
    lacks: { returning: "MySQL has no `returning`", uuid: "MySQL has no uuid type" },
  },
};
