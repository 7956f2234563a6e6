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
  [`orders.orderBy("customer.username")`, `"customer$$username"`],
  [`orders.filter("customer.username", "=", "a")`, `"customer$$username"`],
  [`lines.writable({ fields: ["qtty"] })`, `Did you mean '"qty"'?`],
  [`withPosts.pick({ name: true, posts: { titel: true } })`, "There is no field 'titel' to pick."],
  [`withPosts.pick(["name"])`, "pick takes an object"],
  [`posts.leftJoinManyRecursive("p", posts, ["userId", "id"], ["id"])`, "same number of columns"],
];

const MISSING_QTY = "Property 'qty' is missing";
const NOT_WRITABLE = "The join 'lines' is not writable. Call writable() on its set.";

const wrongValues: [code: string, message: string][] = [
  [`orders.executeInsert({ note: "", lines: [{ productId: 1 }] })`, MISSING_QTY],
  [`orders.executeInsert([{ note: "", lines: [{ productId: 1 }] }])`, MISSING_QTY],
  [`editable.executeUpdate({ lines: [{ productId: 1 }] })`, MISSING_QTY],
  [`orders.executeInsert({ note: "", lines: [{ qty: 1 }] })`, "Property 'productId' is missing"],
  [`products.executeUpsert([{ sku: "" }])`, "Property 'price' is missing"],
  [`products.executeInsert({ sku: "", price: "1" })`, "Type 'string' is not assignable"],
  [`orders.executeInsert({ note: "", notes: "" })`, "'notes' does not exist"],
  [`editable.executeUpdate({ lines: [{ id: 1, price: 1 }] })`, "'price' does not exist"],
  [`orders.executeUpdate({ note: "", lines: [] })`, NOT_WRITABLE],
  [`orders.executeUpsert({ note: "", lines: [] })`, NOT_WRITABLE],
];

const header =
  'import { createHydrator, hydrate, querySet, type InferInsert } from "kysely-queryset"; ' +
  'import { db, posts, users, withPosts } from "./fixtures.ts"; ' +
  'import { editable, lines, orders, products } from "./shop.ts"; ' +
  "export type Hovered = InferInsert<typeof withPosts>";

/** Compiles the lines as a file beside the type tests, and gives what an editor would show. */
function compile(lines: string[]) {
  const path = join(root, "test/types/mistakes.ts");
  const { config } = ts.readConfigFile(join(root, "tsconfig.json"), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  host.readFile = (name) =>
    name === path ? [header, ...lines].join(";\n") : ts.sys.readFile(name);
  const program = ts.createProgram([path], options, host);
  const file = program.getSourceFile(path)!;
  const diagnostics = program.getSemanticDiagnostics(file);
  const errorOf = (code: string) =>
    diagnostics
      .filter(({ start }) => lines[file.getLineAndCharacterOfPosition(start!).line - 1] === code)
      .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"))
      .join("\n");
  const checker = program.getTypeChecker();
  const hovered = checker.getTypeAtLocation(file.statements.find(ts.isTypeAliasDeclaration)!.name);
  const flags =
    ts.TypeFormatFlags.InTypeAlias |
    ts.TypeFormatFlags.NoTruncation |
    ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope;
  return { errorOf, hover: checker.typeToString(hovered, undefined, flags) };
}

const { errorOf, hover } = compile([...mistakes, ...wrongValues].map(([code]) => code));

test.each(mistakes)("the error for %s is helpful", (code, message) => {
  expect(errorOf(code)).toContain(message);
});

test.each(wrongValues)("the error for %s soon names the mistake", (code, message) => {
  expect(errorOf(code).slice(0, 450)).toContain(message);
  expect(errorOf(code).length).toBeLessThan(750);
});

test("InferInsert hovers as the shape of the values", () => {
  const shape = hover.replaceAll(/ValueExpression<DB, "\w+", (.*?)>/g, "$1");
  expect(shape).toMatch(/^\{ [^<]* \}$/);
  for (const part of ["name: string;", "posts?: readonly { ", "title: string;"])
    expect(shape).toContain(part);
});
