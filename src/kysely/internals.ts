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

type AnyExecutor = ReturnType<Db["getExecutor"]>;

const executorPrototypes: WeakMap<object, Transforming> = new WeakMap();

/** Where the executors' methods are. It is reached through `db`, since Kysely may be loaded twice. */
function executorPrototypeOf(db: Db): Transforming {
  const handle = definerOf(db, "getExecutor");
  let known = executorPrototypes.get(handle);
  if (!known) {
    // A transaction hides its executor in a wrapper, so we ask a handle that never connects.
    const none = (): object => ({});
    const dialect = { createDriver: none, createQueryCompiler: none, createAdapter: none };
    const blank = new (handle.constructor as new (config: object) => Db)({ dialect });
    known = definerOf(blank.getExecutor(), "transformQuery") as Transforming;
    executorPrototypes.set(handle, known);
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
  readonly executor: AnyExecutor | undefined;
}

interface Transforming {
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

  const owner = executorPrototypeOf(db);
  const { transformQuery } = owner;
  const executors: AnyExecutor[] = [];
  owner.transformQuery = function (this: AnyExecutor, node) {
    executors.push(this);
    return node;
  };
  try {
    const node = query.toOperationNode() as QueryNode;
    const executor = executors.at(-1);
    const result = { node, plugins: executor?.plugins ?? [], executor };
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

export function executeWithoutPlugins(
  db: Db,
  query: CompiledQuery,
  signal: AbortSignal | undefined,
): Promise<QueryResult<unknown>> {
  const own = db.getExecutor();
  const executor: Executor = own.plugins.length > 0 ? own.withoutPlugins() : own;
  return executor.executeQuery(query, signal && { signal });
}

/**
 * Runs a Kysely query, with its own plugins, on the connection of `trx`. It gives nothing for any
 * other object, or for a query of another database.
 */
export function executeInstead(
  trx: Db,
  query: object,
  signal: AbortSignal | undefined,
): Promise<unknown[]> | undefined {
  if (!("toOperationNode" in query && "compile" in query)) return undefined;
  const builder = query as BaseQuery & { compile(): CompiledQuery };
  const { executor } = readWithoutPlugins(builder, trx);
  if (executor?.adapter !== dialectIdentity(trx)) return undefined;
  const compiled = builder.compile();
  return withQueryId(executor.withConnectionProvider(trx.getExecutor()), compiled)
    .executeQuery(compiled, signal && { signal })
    .then(({ rows }) => rows);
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
