import {
  CompiledQuery,
  createSelectQueryBuilder,
  type DatabaseConnection,
  type KyselyPlugin,
  type QueryId,
  type QueryResult,
  type RootOperationNode,
  type SelectQueryBuilder,
  type SelectQueryNode,
} from "kysely";
import type { BaseQuery, Db } from "../record/level.ts";
import type { QueryNode } from "./inspect.ts";

// Every use of what Kysely does not document is in this file.

export function pluginsOf(db: Db): readonly KyselyPlugin[] {
  return db.getExecutor().plugins;
}

/** One object for all the handles and transactions that share a dialect instance. */
export function dialectIdentity(db: Db): object {
  return db.getExecutor().adapter;
}

type Method<This> = (this: This, ...args: unknown[]) => unknown;
type AnyExecutor = ReturnType<Db["getExecutor"]>;

/** Where the methods of all the handles and executors of one copy of Kysely are. */
interface Prototypes {
  readonly handle: Record<"transaction" | "startTransaction" | "connection", Method<Db>>;
  readonly executor: Transforming & Record<"executeQuery" | "stream", Method<AnyExecutor>>;
}

const prototypes: WeakMap<object, Prototypes> = new WeakMap();

/** They are reached through `db`, since an application may have loaded Kysely twice. */
function prototypesOf(db: Db): Prototypes {
  const handle = definerOf(db, "getExecutor");
  let known = prototypes.get(handle);
  if (!known) {
    // A transaction hides its executor in a wrapper, so we ask a handle that never connects.
    const none = (): object => ({});
    const dialect = { createDriver: none, createQueryCompiler: none, createAdapter: none };
    const blank = new (handle.constructor as new (config: object) => Db)({ dialect });
    known = { handle, executor: definerOf(blank.getExecutor(), "executeQuery") } as Prototypes;
    prototypes.set(handle, known);
  }
  return known;
}

/** The prototype that first had a method, below any class that overrides it. */
function definerOf(object: object, method: string): object {
  const parent: object = Object.getPrototypeOf(object);
  return method in parent ? definerOf(parent, method) : object;
}

/** A query as it was written, and the plugins of the handle that it was made from. */
export interface QueryWithPlugins {
  readonly node: QueryNode;
  readonly plugins: readonly KyselyPlugin[];
}

interface Transforming {
  readonly plugins: readonly KyselyPlugin[];
  transformQuery(node: RootOperationNode): RootOperationNode;
}

const alreadyRead: WeakMap<BaseQuery, QueryWithPlugins> = new WeakMap();

/**
 * Takes a builder apart. Kysely gives no way to ask which plugins a builder has, and
 * a wrong guess would run a tenant filter twice or never. So for one synchronous call,
 * in which none of the user's code runs, the executors' `transformQuery` only takes notes.
 */
export function readWithoutPlugins(query: BaseQuery, db: Db): QueryWithPlugins {
  const known = alreadyRead.get(query);
  if (known) return known;

  const owner = prototypesOf(db).executor;
  const { transformQuery } = owner;
  let plugins: readonly KyselyPlugin[] = [];
  owner.transformQuery = function (node) {
    plugins = this.plugins;
    return node;
  };
  try {
    const result = { node: query.toOperationNode() as QueryNode, plugins };
    alreadyRead.set(query, result);
    return result;
  } finally {
    owner.transformQuery = transformQuery;
  }
}

/** Compiles a node as it is, with no plugin run over it. */
export function compileNode(db: Db, node: RootOperationNode, queryId: QueryId): CompiledQuery {
  return db.getExecutor().compileQuery(node, queryId);
}

type Results = AsyncIterableIterator<QueryResult<unknown>>;

// Kysely 0.29 takes the signal as a last argument, which 0.28 ignores.
interface Executor {
  executeQuery(query: CompiledQuery, options?: object): Promise<QueryResult<unknown>>;
  stream(query: CompiledQuery, size: number, options?: object): Results;
}

/** `first` is a plugin that gets the result before the handle's own do. */
export function executeCompiled(
  db: Db,
  query: CompiledQuery,
  signal: AbortSignal | undefined,
  first?: KyselyPlugin,
): Promise<QueryResult<unknown>> {
  const executor = first ? db.getExecutor().withPluginAtFront(first) : db.getExecutor();
  return withQueryId(executor, query).executeQuery(query, signal && { signal });
}

/**
 * Gives plugins the query's id with its result. The first releases of Kysely 0.28 expect that id
 * as the last argument, where 0.29 expects the signal.
 */
function withQueryId(executor: AnyExecutor, { queryId }: CompiledQuery): Executor {
  if (executor.plugins.length === 0) return executor;
  const plugins = executor.plugins.map((plugin): KyselyPlugin => ({
    transformQuery: ({ node }) => node,
    transformResult: (args) => plugin.transformResult({ ...args, queryId }),
  }));
  return executor.withoutPlugins().withPlugins(plugins);
}

/** The connection of a transaction, which all of its handles share. */
export function connectionOf(trx: Db): Promise<object> {
  return trx.getExecutor().provideConnection(async (connection) => connection);
}

const pinned: WeakMap<object, boolean> = new WeakMap();

/**
 * Whether a handle keeps to one connection, as that of `db.connection()` does. Only such a handle
 * serves a request at once when it is made while another is being served.
 */
export async function isPinned(db: Db): Promise<boolean> {
  const executor = db.getExecutor();
  if (!pinned.has(executor)) {
    let second: Promise<unknown> | undefined;
    await executor.provideConnection(async () => {
      let isServed = false;
      second = executor.provideConnection(async () => (isServed = true)).catch(() => {});
      pinned.set(executor, isServed);
    });
    await second;
  }
  return pinned.get(executor)!;
}

const intercepted: WeakSet<Prototypes> = new WeakSet();

/**
 * From now on, a query goes through the transaction that `lent` gives for its `dialectIdentity`,
 * and a call that would take another connection throws. Where `lent` gives none, nothing changes.
 */
export function interceptQueries(
  db: Db,
  lent: (database: object) => Db | undefined,
  refusal: (method: string) => Error,
): void {
  const owners = prototypesOf(db);
  if (intercepted.has(owners)) return;
  intercepted.add(owners);
  for (const name of ["executeQuery", "stream"] as const) {
    const original = owners.executor[name];
    owners.executor[name] = function (...args) {
      const trx = lent(this.adapter);
      return original.apply(trx ? this.withConnectionProvider(trx.getExecutor()) : this, args);
    };
  }
  for (const name of ["transaction", "startTransaction", "connection"] as const) {
    const original = owners.handle[name];
    owners.handle[name] = function (...args) {
      if (lent(dialectIdentity(this))) throw refusal(name);
      return original.apply(this, args);
    };
  }
}

/** One connection, out of its pool until it is released. */
export interface HeldConnection {
  stream(query: CompiledQuery, size: number): Results;
  ping(): Promise<unknown>;
  /** Settles once Kysely has done with the stream. After an abort, that is when its query ends. */
  idle(): Promise<unknown> | undefined;
  release(): void;
}

interface Provider {
  provideConnection(
    hold: (each: DatabaseConnection) => Promise<void>,
    options?: object,
  ): Promise<void>;
}

export function holdConnection(db: Db, signal: AbortSignal | undefined): Promise<HeldConnection> {
  const pooled = db.getExecutor();
  return new Promise((resolve, reject) => {
    const hold = (connection: DatabaseConnection): Promise<void> =>
      new Promise((release) => {
        let streaming: Promise<unknown> | undefined;
        const executor = pooled.withConnectionProvider({
          provideConnection: (consumer) => (streaming = consumer(connection)),
        });
        resolve({
          stream: (query, size) =>
            withQueryId(executor, query).stream(query, size, signal && { signal }),
          ping: () => connection.executeQuery(CompiledQuery.raw("select 1")),
          idle: () => streaming,
          release,
        });
      });
    (pooled as Provider).provideConnection(hold, signal && { signal }).catch(reject);
  });
}

/**
 * A Kysely builder for a finished node. Plugins have seen the node's parts already,
 * so they get only its results, and `finish` gets the node with whatever was added to it.
 * A plain write rides in a select builder too, because an insert builder drops
 * returned rows on MySQL.
 */
export function toBuilder(
  db: Db,
  node: RootOperationNode,
  queryId: QueryId,
  finish: (node: RootOperationNode) => RootOperationNode,
): SelectQueryBuilder<unknown, never, unknown> {
  const resultsOnly = pluginsOf(db).map((plugin, i): KyselyPlugin => ({
    transformQuery: (args) => (i === 0 ? finish(args.node) : args.node),
    transformResult: (args) => plugin.transformResult(args),
  }));
  const executor = db.getExecutor().withoutPlugins().withPlugins(resultsOnly);
  return createSelectQueryBuilder({ queryId, queryNode: node as SelectQueryNode, executor });
}
