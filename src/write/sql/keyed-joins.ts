import type { JoinNode, OperationNode, SelectQueryNode } from "kysely";
import type { Column, Snapshots } from "../../dialects/writes.ts";
import {
  columnName,
  exposedName,
  forEachNode,
  is,
  rewriteChildren,
  sourcesOf,
  tableName,
  unaliased,
} from "../../kysely/inspect.ts";
import { aliased, raw } from "../../kysely/nodes.ts";
import { equated } from "../plan/relation.ts";
import type { Site } from "../plan/site.ts";
import { tableColumn } from "../plan/target.ts";
import { throughIndex } from "./clauses.ts";

type SiteOf = (source: OperationNode) => Site | undefined;

/**
 * Has each join that picks a site's rows by a unique key look them up by it. MySQL may rather scan a
 * small table, such as one of tags. A select that locks would then wait for every other writer's.
 */
export function joiningByKeys(
  snapshots: Snapshots,
  query: SelectQueryNode,
  siteOf: SiteOf,
): SelectQueryNode {
  const node = rewriteChildren(query, (each) =>
    is(each, "SelectQueryNode") ? joiningByKeys(snapshots, each, siteOf) : undefined,
  );
  if (!node.joins) return node;
  const joins = node.joins.map((join) => byKey(join, siteOf));
  const [first, ...rest] = joins;
  const froms = node.from!.froms;
  if (first === node.joins[0] || first?.joinType !== "InnerJoin" || froms.length > 1) {
    return { ...node, joins };
  }
  // An inner join, as after a junction, could also be started from that table.
  const pair = raw`${snapshots.inOrder(froms[0]!, first.table)} on ${first.on!.on}`;
  return { ...node, from: { kind: "FromNode", froms: [pair] }, joins: rest };
}

function byKey(join: JoinNode, siteOf: SiteOf): JoinNode {
  const inner = unaliased(join.table);
  const query = is(inner, "SelectQueryNode") ? inner : undefined;
  const [source, ...others] = query ? sourcesOf(query) : [join.table];
  const site = source && others.length === 0 && siteOf(source);
  if (!site || !join.on) return join;

  const alias = exposedName(join.table)!;
  const compared = new Set<Column | undefined>();
  forEachNode(join.on, (condition) => {
    for (const side of equated(condition)) {
      if (!is(side, "ReferenceNode") || !side.table || tableName(side.table) !== alias) continue;
      const name = columnName(side) ?? "";
      compared.add(site.find(query ? tableColumn(query, name) : name));
    }
  });
  const key = site.table.uniqueKeys.find((each) => each.every((own) => compared.has(own)));
  const hinted = key && throughIndex({ ...site, source }, key);
  if (!hinted || hinted === source) return join;
  const from = { kind: "FromNode", froms: [hinted] } as const;
  return { ...join, table: query ? aliased({ ...query, from } as SelectQueryNode, alias) : hinted };
}
