import { cpSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { root, run } from "../support/process.ts";
import { createConsumer } from "./consumer.ts";

// A bundler renames classes, and gives this app Kysely twice: its CommonJS build and our ESM one.
const APP = `
const Database = require("better-sqlite3");
const { CamelCasePlugin, Kysely, SqliteDialect } = require("kysely");
const { querySet } = require("kysely-queryset");

const database = new Database(":memory:");
for (const schema of ["a", "b"]) {
  database.exec(\`
    attach ':memory:' as \${schema};
    create table \${schema}.users (id, full_name);
    create table \${schema}.posts (id, user_id, post_title);
    insert into \${schema}.users values (1, 'user of \${schema}');
    insert into \${schema}.posts values (2, 1, 'post of \${schema}');
  \`);
}
const db = new Kysely({ dialect: new SqliteDialect({ database }), plugins: [new CamelCasePlugin()] });
const [a, b] = [db.withSchema("a"), db.withSchema("b")];
const users = querySet(a).selectAs("user", a.selectFrom("users").select(["id", "fullName"]));
const posts = querySet(a).selectAs("post", a.selectFrom("posts").select(["id", "userId", "postTitle"]));
const rename = a.updateTable("users").set({ fullName: "renamed" }).returning(["id", "fullName"]);

(async () => {
  const read = await users.leftJoinMany("ownPosts", posts, "ownPosts.userId", "user.id").withDb(b).execute();
  const written = await querySet(a).updateAs("user", rename).withDb(b).execute();
  const stored = ["a", "b"].map((schema) => database.prepare(\`select full_name from \${schema}.users\`).pluck().get());
  console.log(JSON.stringify({ read, written, stored }));
})();
`;

test("a minified CommonJS bundle moves a set from one schema to another", async () => {
  const app = createConsumer();
  await app.install("kysely@0.28");
  const installed = join(app.directory, "node_modules/kysely-queryset");
  await run("npx", ["tsdown", "--out-dir", join(installed, "dist")]);
  cpSync(join(root, "package.json"), join(installed, "package.json"));
  app.write("app.cjs", APP);
  await build({
    absWorkingDir: app.directory,
    entryPoints: ["app.cjs"],
    outfile: "bundle.cjs",
    bundle: true,
    minify: true,
    platform: "node",
    external: ["better-sqlite3"],
  });
  expect(JSON.parse(await app.node("bundle.cjs"))).toEqual({
    read: [
      { id: 1, fullName: "user of b", ownPosts: [{ id: 2, userId: 1, postTitle: "post of b" }] },
    ],
    written: [{ id: 1, fullName: "renamed" }],
    stored: ["user of a", "renamed"],
  });
});
