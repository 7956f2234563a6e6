import type { OperationNode } from "kysely";
import { exposedName, is, someNode, sourcesOf } from "../kysely/inspect.ts";
import { spellsQualifier } from "../kysely/raw-sql.ts";
import { AmbiguousNameError } from "../shared/errors.ts";
import { fitName, MAX_TABLE_NAME_BYTES } from "../shared/names.ts";

// All joins share one `from` clause, where two sets cannot share a name, and a
// set that its parent calls "posts" may call itself "post". So each level gets
// one alias, and the references in conditions are pointed at it.

/** A piece of SQL that refers to a level by some name. */
export interface Mention {
  readonly node: OperationNode;
  readonly name: string;
}

/** The first of `names`, or else a numbered one, that is free and that every mention can use. */
export function chooseAlias(
  names: readonly string[],
  mentions: readonly Mention[],
  taken: Set<string>,
  path: string,
): string {
  const isFree = (alias: string): boolean =>
    !taken.has(alias.toLowerCase()) &&
    mentions.every(({ node, name }) => name === alias || !declares(node, alias));
  const pinned = mentions
    .filter(({ node, name }) => spellsQualifier(node, name))
    .map(({ name }) => name);

  let alias = (pinned.length > 0 ? pinned : names.map(fitAlias)).find(isFree);
  if (pinned.some((name) => name !== alias)) {
    throw new AmbiguousNameError(
      `Expected to give the table at ${path} an alias of its own, but raw SQL in a condition ` +
        `spells out "${pinned[0]}", which cannot be that alias. Write the column with ` +
        `sql.ref("${pinned[0]}.column"), or give the join a name that no other has.`,
    );
  }
  for (let n = taken.size + 1; alias === undefined; n++) {
    alias = [fitAlias(`${names[0] ?? ""}$$${n}`)].find(isFree);
  }
  taken.add(alias.toLowerCase());
  return alias;
}

function fitAlias(name: string): string {
  return fitName(name, MAX_TABLE_NAME_BYTES);
}

function declares(fragment: OperationNode, alias: string): boolean {
  const hasAlias = (source: OperationNode): boolean =>
    exposedName(source)?.toLowerCase() === alias.toLowerCase();
  return someNode(
    fragment,
    (node) => is(node, "SelectQueryNode") && sourcesOf(node).some(hasAlias),
  );
}
