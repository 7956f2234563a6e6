import {
  CamelCasePlugin,
  ColumnNode,
  expressionBuilder,
  QueryNode,
  ReferenceNode,
  sql,
  ValueNode,
  type Kysely,
  type KyselyPlugin,
} from "kysely";
import { dialect, SERIAL, type openDatabase } from "../../support/database.ts";
import {
  junctionOf,
  refOf,
  TABLES,
  type Choose,
  type Graph,
  type Level,
  type Row,
} from "./graph.ts";

// The tables that graphs are saved to, and the handles that reach them.

type Scratch = Awaited<ReturnType<typeof openDatabase<any>>>;
export type Tables = Record<string, Row[]>;

const JUNCTIONS = TABLES.slice(1).map(junctionOf);

/** Filters every statement by the owner, and gives new rows that owner. */
const tenantPlugin: KyselyPlugin = {
  transformResult: async ({ result }) => result,
  transformQuery({ node }) {
    const query: any = node;
    const first = query.into ?? query.table ?? query.from?.froms[0];
    const [table, alias] = first?.kind === "AliasNode" ? [first.node, first.alias.name] : [first];
    if (table?.kind !== "TableNode" || !/rows|leaves/i.test(table.table.identifier.name))
      return node;
    if (node.kind !== "InsertQueryNode") {
      const owner = alias
        ? sql.ref(`${alias}.owner`).toOperationNode()
        : ReferenceNode.create(ColumnNode.create("owner"), table);
      const test = expressionBuilder<any, any>()("owner", "=", 1).toOperationNode();
      return QueryNode.cloneWithWhere(query, { ...test, leftOperand: owner } as typeof test);
    }
    const values = query.values.values.map((row: any) => ({
      ...row,
      values: [...row.values, row.kind === "ValueListNode" ? ValueNode.create(1) : 1],
    }));
    return {
      ...query,
      columns: [...query.columns, ColumnNode.create("owner")],
      values: { ...query.values, values },
    };
  },
};

const camelCase = new CamelCasePlugin();

/** `plain` sees the rows of every owner. */
export function handlesOf({ bare, tenant }: Scratch, graph: Omit<Graph, "root">) {
  let plain: Kysely<any> = graph.schema ? bare.withSchema(tenant) : bare;
  if (graph.camel) plain = plain.withPlugin(camelCase);
  return { plain, db: graph.tenant ? plain.withPlugin(tenantPlugin) : plain };
}

/** Under `withSchema`, the default schema has no such tables, so a statement that strays fails. */
export async function createTables(scratch: Scratch, graph: Omit<Graph, "root">) {
  const { plain } = handlesOf(scratch, graph);
  const [integer, zero] = ["integer", "integer not null default 0"];
  // SQLite would otherwise give a deleted row's id, and so its orphans, to a new one.
  const serial = { ...SERIAL, sqlite: "integer primary key autoincrement" }[dialect]!;
  const shared = { org: graph.composite ? "integer not null" : zero, owner: zero };
  const entity = {
    ...shared,
    id: graph.composite ? "integer not null" : serial,
    code: "varchar(20) not null unique",
    val: zero,
    secret: zero,
    hidden: zero,
    parentId: integer,
    leftId: integer,
    rightId: integer,
  };
  const pair = { ...shared, nearId: "integer not null", farId: "integer not null", note: zero };
  for (const name of [...TABLES, ...JUNCTIONS]) {
    const isPair = JUNCTIONS.includes(name);
    let table: any = plain.schema.createTable(name);
    for (const [column, type] of Object.entries(isPair ? pair : entity))
      table = table.addColumn(column, sql.raw(type));
    if (graph.composite)
      table = table.addPrimaryKeyConstraint(
        `${name}Key`,
        isPair ? ["org", "nearId", "farId"] : ["org", "id"],
      );
    await table.execute();
  }
  scratch.forgetTables();
  return async () => {
    for (const name of [...TABLES, ...JUNCTIONS]) await plain.schema.dropTable(name).execute();
  };
}

/** The rows that a graph starts with. Their ids are negative, so no serial key ever meets one. */
export function drawRows(choose: Choose, graph: Graph): Tables {
  const tables: Tables = {};
  const orgs = graph.composite ? [1, 2] : [0];
  const IDS = [-1, -2, -3, -4];

  function rowsOf({ table, relations }: Level): Row[] {
    const rows = orgs.flatMap((org) =>
      IDS.map((id): Row => ({
        org,
        id,
        code: `old ${org} ${-id}`,
        val: 1,
        secret: 1,
        hidden: id === -3 ? choose(0, 1) : 0,
        owner: id === -4 ? choose(1, 2) : 1,
        parentId: null,
        leftId: null,
        rightId: null,
      })),
    );
    for (const relation of relations) {
      const { kind, level } = relation;
      const below = rowsOf(level);
      const pairs: Row[] = [];
      for (const [i, child] of below.entries()) {
        const { org, id, owner } = child;
        if (kind === "many") child["parentId"] = choose(-1, -1, -2, null);
        if (kind === "one" && choose(true, true, false)) child["parentId"] = IDS[(i + org + 2) % 4];
        if (kind === "ref" && choose(true, true, false))
          rows[i - (i % 4) + ((i + org + 2) % 4)]![refOf(relation)] = id;
        if (kind === "junction")
          for (const nearId of choose([-1], [-1, -2], [-2], []))
            pairs.push({ org, nearId, farId: id, owner, note: 1 });
      }
      if (kind === "junction") tables[junctionOf(level.table)] = pairs;
    }
    return (tables[table] = rows);
  }
  rowsOf(graph.root);
  return tables;
}

export async function fillTables(plain: Kysely<any>, tables: Tables) {
  for (const [name, rows] of Object.entries(tables)) {
    await plain.deleteFrom(name).execute();
    if (rows.length > 0) await plain.insertInto(name).values(rows).execute();
  }
}

export async function readTables(plain: Kysely<any>, names: string[]): Promise<Tables> {
  const tables: Tables = {};
  for (const name of names) tables[name] = await plain.selectFrom(name).selectAll().execute();
  return tables;
}

/** Each row as a line of text, in one order. */
export function comparable(tables: Tables): string[] {
  const line = (row: Row) =>
    Object.keys(row)
      .toSorted()
      .map((name) => `${name}=${row[name]}`)
      .join(" ");
  return Object.entries(tables)
    .flatMap(([name, rows]) => rows.map((row) => `${name}: ${line(row)}`))
    .toSorted();
}
