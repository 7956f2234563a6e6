import {
  CamelCasePlugin,
  expressionBuilder,
  OperationNodeTransformer,
  QueryNode,
  ReferenceNode,
  ColumnNode,
  type Kysely,
  type KyselyPlugin,
  type SelectQueryNode,
} from "kysely";
import { codecPlugin } from "./converted.ts";
import { OWNED } from "./tables.ts";

/** The plugins of the handle that a set runs on, and how the set gets there. */
export interface Setting {
  camel?: boolean;
  schema?: boolean;
  tenant?: "top" | "deep" | "ambient";
  converts?: boolean;
  /** Where `HydratePlugin` stands among the others. */
  codecs?: "first" | "last";
  /** Where the set is defined, if `withDb` is to move it. */
  movedFrom?: "plain" | "otherTenant";
}

/** The tenant that the ambient plugin reads. Answers are checked while it is 1. */
export const ambient = { owner: 1 };

const plugin = (parts: Partial<KyselyPlugin>): KyselyPlugin => ({
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => result,
  ...parts,
});

function owned(node: SelectQueryNode, owner: number): SelectQueryNode {
  const first: any = node.from!.froms[0];
  if (first.kind !== "TableNode" || !OWNED.includes(first.table.identifier.name)) return node;
  const column = ReferenceNode.create(ColumnNode.create("owner"), first);
  const test = expressionBuilder<any, any>()("owner", "=", owner).toOperationNode();
  return QueryNode.cloneWithWhere(node, { ...test, leftOperand: column } as typeof test);
}

class EveryQuery extends OperationNodeTransformer {
  protected override transformSelectQuery(node: SelectQueryNode) {
    const inner = super.transformSelectQuery(node);
    return inner.from ? owned(inner, 1) : inner;
  }
}

const topOnly = (owner: () => number) =>
  plugin({ transformQuery: ({ node }) => owned(node as SelectQueryNode, owner()) });

const TENANTS = {
  top: topOnly(() => 1),
  ambient: topOnly(() => ambient.owner),
  deep: plugin({ transformQuery: ({ node }) => new EveryQuery().transformNode(node) }),
};

/** Marks the values of `s` each time that it meets them, and keeps their order. */
const converter = plugin({
  async transformResult({ result }) {
    const mark = (value: unknown) =>
      typeof value === "string" && /^[abc]!*$/.test(value) ? `${value}!` : value;
    const convert = (row: object) =>
      Object.fromEntries(Object.entries(row).map(([k, v]) => [k, mark(v)]));
    return { ...result, rows: result.rows.map(convert) };
  },
});

const camelCase = new CamelCasePlugin();

/** The handle that a set is defined on, and the one that it runs on. */
export function handlesFor(bare: Kysely<any>, schema: string, setting: Setting) {
  let running = setting.schema ? bare.withSchema(schema) : bare;
  if (setting.codecs === "first") running = running.withPlugin(codecPlugin);
  if (setting.tenant) running = running.withPlugin(TENANTS[setting.tenant]);
  if (setting.camel) running = running.withPlugin(camelCase);
  if (setting.converts) running = running.withPlugin(converter);
  if (setting.codecs === "last") running = running.withPlugin(codecPlugin);
  if (!setting.movedFrom) return { home: running, running };
  return {
    home: setting.movedFrom === "plain" ? bare : bare.withPlugin(topOnly(() => 2)),
    running,
  };
}
