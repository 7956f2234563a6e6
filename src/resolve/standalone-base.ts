import type { KyselyPlugin, RootOperationNode } from "kysely";
import type { BaseQuery, RecordedLevel } from "../record/level.ts";
import type { QueryNode } from "../kysely/inspect.ts";
import { readWithoutPlugins } from "../kysely/internals.ts";
import { list } from "../kysely/nodes.ts";
import { DEFERRING } from "../plugins/deferred.ts";
import { handlePlugins, traitsOf } from "../plugins/known.ts";
import { passThrough, runPlugins } from "../plugins/pass.ts";
import { filterResult } from "./set-operations.ts";

/** The base query as a builder of its own, with the plugins and filters that it has in the set. */
export function standaloneBase(level: RecordedLevel): BaseQuery {
  const { plugins: own } = readWithoutPlugins(level.base, level.db);
  const isDeferred = own.includes(DEFERRING);
  if (!isDeferred && level.resultWhere.length === 0) return level.base;

  const plugins = isDeferred ? handlePlugins(level.db) : [];
  const finishing: KyselyPlugin = {
    transformQuery({ node, queryId }): RootOperationNode {
      const request = { query: node as QueryNode, parts: level.resultWhere };
      const { query, parts } = passThrough(plugins, queryId, request);
      // This query has a result of its own, which a `HydratePlugin` has to expect.
      const converters = [...own, ...plugins].filter((plugin) => traitsOf(plugin).converter);
      if (query.kind !== "SelectQueryNode" || parts.length === 0)
        return runPlugins(converters, queryId, query);
      const conditions = runPlugins(own, queryId, list(parts)).parameters;
      const naming = { toDatabase: String, toUser: String };
      return runPlugins(converters, queryId, filterResult(query, conditions, level.alias, naming));
    },
    async transformResult({ result, queryId }) {
      for (const plugin of plugins) result = await plugin.transformResult({ result, queryId });
      return result;
    },
  };
  return level.base.withPlugin(finishing);
}
