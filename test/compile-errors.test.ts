import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { root } from "./support/process.ts";

// `@ts-expect-error` shows that a mistake is refused. These tests read what the user is told.

const junction = (through: string, from = "user.id") =>
  `users.leftJoinMany("p", posts, { from: "${from}", through: [${through}], to: "p.id" })`;
const KEY_BY = "The row has no id, so keyBy must name its key";

const mistakes: [code: string, message: string][] = [
  [`querySet(db).selectAs("tag", db.selectFrom("tags").selectAll())`, KEY_BY],
  [`querySet(db).selectAs("tag", (db) => db.selectFrom("tags").selectAll())`, KEY_BY],
  [`querySet(db).deleteAs("tag", db.deleteFrom("tags").returningAll())`, KEY_BY],
  [`querySet(db).writeAs("tag", db.selectFrom("tags").selectAll())`, KEY_BY],
  [`querySet(db).writeAs("tag", (db) => db, (db) => db.selectFrom("tags").selectAll())`, KEY_BY],
  [`users.crossJoinMany("tags", ({ eb, qs }) => qs(eb.selectFrom("tags").selectAll()))`, KEY_BY],
  [`createHydrator<{ slug: string }>()`, KEY_BY],
  [`hydrate([{ slug: "a" }], (h) => h())`, KEY_BY],
  [junction(`"likes.user", "likes.postId"`), `Did you mean '"likes.userId"'?`],
  [junction(`"like.userId", "likes.postId"`), `Did you mean '"likes.userId"'?`],
  [
    junction(`"likes.userId", "posts.id"`),
    `'"posts.id"' is not assignable to type '"likes.postId"'`,
  ],
  [junction(`"likes.userId", "likes.postId"`, "user.ids"), `Did you mean '"user.id"'?`],
  [
    `withPosts.withExists("post", "some")`,
    `'"post"' is not assignable to parameter of type '"posts"'`,
  ],
  [`users.attachMany("p", posts, { matchChild: "userID" })`, `Did you mean '"userId"'?`],
  [`posts.leftJoinManyRecursive("p", posts, "up", "id")`, `"userId"`],
];

const header =
  'import { createHydrator, hydrate, querySet } from "kysely-queryset"; ' +
  'import { db, posts, users, withPosts } from "./fixtures.ts";';

/** Compiles the lines as a file beside the type tests, and gives the errors of each line. */
function errorsOf(lines: string[]): string[] {
  const path = join(root, "test/types/mistakes.ts");
  const { config } = ts.readConfigFile(join(root, "tsconfig.json"), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  host.readFile = (name) =>
    name === path ? [header, ...lines].join(";\n") : ts.sys.readFile(name);
  const program = ts.createProgram([path], options, host);
  const file = program.getSourceFile(path)!;
  const errors = program.getSemanticDiagnostics(file);
  return lines.map((_, i) =>
    errors
      .filter(({ start }) => file.getLineAndCharacterOfPosition(start!).line === i + 1)
      .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"))
      .join("\n"),
  );
}

const errors = errorsOf(mistakes.map(([code]) => code));

test.each(mistakes.map(([code, message], i) => [code, message, errors[i]]))(
  "the error for %s is helpful",
  (_, message, error) => expect(error).toContain(message),
);
