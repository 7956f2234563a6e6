import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "tsdown";
import { expect, test } from "vitest";
import { root, run } from "../support/process.ts";
import { createConsumer } from "./consumer.ts";
import { wideSchemaSource } from "./wide-schema.ts";

const packed = createConsumer();
const cloned = createConsumer();
const name = (
  await run("npm", ["pack", "--silent", "--pack-destination", packed.directory])
).trim();
const tarball = join(packed.directory, name.split("\n").at(-1)!);
await packed.install(
  tarball,
  "kysely@0.28",
  "ts-oldest@npm:typescript@5.4",
  "ts-newest@npm:typescript@latest",
);

const READ = `
const database = new Database(":memory:").exec(\`
  create table users (id, key); insert into users values (1, x'80');
  create table posts (id, userId); insert into posts values (10, 1), (11, 1);
\`);
const db = new Kysely({ dialect: new SqliteDialect({ database }) });
const posts = querySet(db).selectAs("post", db.selectFrom("posts").select(["id", "userId"]));
querySet(db)
  .selectAs("user", db.selectFrom("users").selectAll(), "key")
  .leftJoinMany("posts", posts.omit(["userId"]), "posts.userId", "user.id")
  .omit(["key"])
  .executeCursorPage({ limit: 1 })
  .then(({ items }) => console.log(JSON.stringify(items)));
`;
const IMPORTS = `
import Database from "better-sqlite3";
import { Kysely, SqliteDialect } from "kysely";
import { querySet } from "kysely-queryset";
`;
const RESULT = '[{"id":1,"posts":[{"id":10},{"id":11}]}]\n';

test("a tarball runs a nested read", async () => {
  packed.write("read.js", IMPORTS + READ);
  expect(await packed.node("read.js")).toBe(RESULT);
});

test("a git URL of the last commit runs it too", { timeout: 900_000 }, async () => {
  await cloned.install(`git+${pathToFileURL(root).href}`, "kysely@0.28");
  cloned.write("read.js", IMPORTS + READ);
  expect(await cloned.node("read.js")).toBe(RESULT);
});

test.runIf(process.features.require_module)("CommonJS can require it", async () => {
  const requires = IMPORTS.replaceAll(/import (.*) from (.*);/g, "const $1 = require($2);");
  packed.write("read.cjs", requires + READ);
  expect(await packed.node("read.cjs")).toBe(RESULT);
});

test("it needs neither generated code nor Buffer", async () => {
  packed.write(
    "edge.js",
    IMPORTS + READ.replace("const db =", "delete globalThis.Buffer; const db ="),
  );
  expect(await packed.node("--disallow-code-generation-from-strings", "edge.js")).toBe(RESULT);
});

test("publint and attw find nothing, and there is no dependency", async () => {
  expect(await run("npx", ["publint", "run", tarball, "--strict"])).toContain("All good");
  expect(await run("npx", ["attw", tarball, "--profile", "esm-only"])).toContain("kysely-queryset");
  const manifest = readFileSync(
    join(packed.directory, "node_modules/kysely-queryset/package.json"),
  );
  expect(JSON.parse(String(manifest))).not.toHaveProperty("dependencies");
});

async function bundle(imported: string) {
  packed.write("entry.js", `export { ${imported} } from "kysely-queryset";`);
  await build({
    cwd: packed.directory,
    config: false,
    entry: "entry.js",
    platform: "browser",
    logLevel: "error",
    deps: { alwaysBundle: [/kysely/] },
  });
  return readFileSync(join(packed.directory, "dist/entry.js"), "utf8");
}

test("a bundle has HydratePlugin and the codecs only if it imports them", async () => {
  const parts = [/class HydratePlugin|HydratePlugin = class/, /could not convert/, /unixSeconds/];
  const [without, withIt] = [
    await bundle("querySet"),
    await bundle("querySet, HydratePlugin, codecs"),
  ];
  expect(parts.filter((part) => part.test(withIt))).toEqual(parts);
  expect(parts.filter((part) => part.test(without))).toEqual([]);
});

test("a bundle of the Hydrator has no SQL compiler and no Kysely", async () => {
  expect(await bundle("querySet")).toContain("SelectQueryNode");
  const hydrator = await bundle("createHydrator, hydrate");
  expect(hydrator).toContain("hasMany");
  expect(hydrator).not.toMatch(/SelectQueryNode|from "kysely/);
});

const compilers = {
  "5.4": join(packed.directory, "node_modules/ts-oldest/bin/tsc"),
  ours: join(root, "node_modules/typescript/bin/tsc"),
  newest: join(packed.directory, "node_modules/ts-newest/bin/tsc"),
};

const DECLARATIONS = { declaration: true, emitDeclarationOnly: true, outDir: "out" };

function compile(compiler: string, files: string[], options: object) {
  const compilerOptions = {
    strict: true,
    target: "es2022",
    module: "nodenext",
    types: [],
    ...options,
  };
  packed.write("tsconfig.json", JSON.stringify({ compilerOptions, files }));
  return packed.node(compiler, "--extendedDiagnostics");
}

test.each(Object.entries(compilers))("TypeScript %s passes the type tests", async (_, compiler) => {
  const files = readdirSync(join(root, "test/types"));
  for (const file of files)
    packed.write(file, readFileSync(join(root, "test/types", file), "utf8"));
  const options = { ...DECLARATIONS, allowImportingTsExtensions: true };
  expect(await compile(compiler, files, options)).not.toContain("error TS");
  const emitted = readFileSync(join(packed.directory, "out/declarations.d.ts"), "utf8");
  expect(emitted).not.toMatch(/\bany\b/);
});

test.each(Object.entries(compilers))(
  "TypeScript %s emits declarations for large sets",
  async (version, compiler) => {
    packed.write("sets.ts", wideSchemaSource);
    const options = { ...DECLARATIONS, skipLibCheck: true };
    const report = await compile(compiler, ["sets.ts"], options);
    const instantiations = Number(/Instantiations:\s+(\d+)/.exec(report)![1]);
    console.log(`TypeScript ${version}: ${instantiations} instantiations`);
    // Older compilers remember less of their work, on Kysely's own types too.
    expect(instantiations).toBeLessThan(version === "5.4" ? 150_000 : 100_000);
    expect(readFileSync(join(packed.directory, "out/sets.d.ts"), "utf8")).not.toMatch(/\bany\b/);
  },
);
