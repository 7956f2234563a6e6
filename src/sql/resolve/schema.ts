import { createQueryId, WithSchemaPlugin, type KyselyPlugin, type OperationNode } from "kysely";
import type { Db } from "../../record/level.ts";
import { is, rewrite, tableName } from "../kysely/inspect.ts";
import { pluginsOf } from "../kysely/internals.ts";
import { raw, select, table } from "../kysely/nodes.ts";

// `instanceof` fails when an application loads Kysely twice, as both ESM and CommonJS.
export function isSchemaPlugin(plugin: KyselyPlugin): boolean {
  return plugin instanceof WithSchemaPlugin || plugin.constructor.name === "WithSchemaPlugin";
}

/** The schema that a handle was given by `withSchema`. */
export function schemaOf(db: Db): string | undefined {
  const node = select([], { from: table("t") });
  const probed = pluginsOf(db)
    .find(isSchemaPlugin)
    ?.transformQuery({ node, queryId: createQueryId() });
  const source = is(probed, "SelectQueryNode") ? probed.from?.froms[0] : undefined;
  return is(source, "TableNode") ? source.table.schema?.name : undefined;
}

/**
 * Puts a fragment's tables in the schema `to`, both those that have none and
 * those a plugin put in `from`. A plugin that saw only the fragment took the
 * statement's CTEs for tables, so those lose their schema again.
 */
export function moveToSchema<Node extends OperationNode>(
  fragment: Node,
  from: string | undefined,
  to: string,
  ctes: ReadonlySet<string>,
): Node {
  const plugin = new WithSchemaPlugin(to);
  const filled = plugin.transformQuery({ node: raw`${fragment}`, queryId: createQueryId() });
  return rewrite(is(filled, "RawNode") ? (filled.parameters[0] as Node) : fragment, (node) => {
    if (!is(node, "TableNode")) return undefined;
    const schema = node.table.schema?.name;
    if (schema === undefined || (schema !== from && schema !== to)) return node;
    return table(tableName(node), ctes.has(tableName(node)) ? undefined : to);
  });
}
