import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { sql } from "kysely";
import { expect, test, vi } from "vitest";
import { openDatabase } from "../support/database.ts";
import { root, run } from "../support/process.ts";
import { createScope, SCHEMA, type DB } from "./scope.ts";

const { db, sent, forgetTables } = await openDatabase<DB>("pglite");
const scope = createScope(db);
Object.assign(globalThis, scope);

const filesIn = (folder: string) =>
  readdirSync(join(root, folder), { recursive: true, encoding: "utf8" })
    .filter((name) => /\.(md|ts)$/.test(name))
    .map((name) => join(folder, name));
const read = (file: string) => readFileSync(join(root, file), "utf8");
const pages = ["README.md", ...filesIn("docs")];

/** Each TypeScript block, with the output shown right after it. */
function examplesIn(file: string) {
  const text = file.endsWith(".ts") ? read(file).replaceAll(/^ *\* ?/gm, "") : read(file);
  const blocks = text.matchAll(/^```ts\n([^]*?)^```\n(?:\n```(sql|json)\n([^]*?)^```)?/gm);
  return Array.from(blocks, ([, code, kind, output]) => ({ code: code!, kind, output: output! }));
}

// A file becomes one module. Each example is a scope inside the last, so it sees what came before.
function moduleOf(file: string): string {
  const imports = new Set<string>();
  const bodies = examplesIn(file).map(({ code }) =>
    code.replaceAll(/^import .*\n/gm, (line) => (imports.add(line), "")),
  );
  const nested = bodies.map((body) => `{\n${body}yield;\n`).join("") + "}".repeat(bodies.length);
  return `${[...imports].join("")}export default async function* () {${nested}}`;
}

const generated = join(root, ".docs");
const pathOf = (file: string) => join(generated, `${file.replaceAll(/\W/g, "-")}.ts`);
rmSync(generated, { recursive: true, force: true });
mkdirSync(generated);
for (const file of [...pages, ...filesIn("src")]) writeFileSync(pathOf(file), moduleOf(file));

test("every example in the docs and the doc comments type-checks", async () => {
  const globals = `
    type Scope = ReturnType<typeof import("../test/docs/scope.ts").createScope>;
    ${Object.keys(scope)
      .map((name) => `declare const ${name}: Scope["${name}"];`)
      .join("\n")}
    type UserRow = import("../test/docs/scope.ts").UserRow;
    type AnyQuerySet<T> = import("kysely-queryset").AnyQuerySet<T>;
    type NotNull = import("kysely").NotNull;
    type Params<T> = import("kysely-queryset").Params<T>;
    type InferInsert<T extends { "~set": any }> = import("kysely-queryset").InferInsert<T>;
    type InferOutput<T extends { "~set": any }> = import("kysely-queryset").InferOutput<T>;`;
  const compilerOptions = { noUnusedLocals: false, skipLibCheck: true };
  writeFileSync(join(generated, "globals.d.ts"), globals);
  writeFileSync(
    join(generated, "tsconfig.json"),
    JSON.stringify({ extends: "../tsconfig.json", compilerOptions, include: ["*.ts"] }),
  );
  expect(filesIn("src").flatMap(examplesIn).length).toBeGreaterThan(80);
  expect(await run("npx", ["tsc", "-p", generated])).toBe("");
});

const squeeze = (text: string) =>
  text.replaceAll(/\s+/g, " ").replaceAll("( ", "(").replaceAll(" )", ")").trim();

test.each(pages)("the examples of %s run, and give the output shown", async (page) => {
  // Each page starts from the same rows, whatever the last one wrote.
  const tables = SCHEMA.match(/(?<=create table )\S+/g)!;
  await sql.raw(`drop table if exists ${tables.join()} cascade; ${SCHEMA}`).execute(db);
  forgetTables();
  const log = vi.spyOn(console, "log").mockImplementation(() => {});
  const examples = (await import(pathOf(page))).default();
  for (const { kind, output } of examplesIn(page)) {
    await examples.next();
    if (kind === "json") expect(log).toHaveBeenLastCalledWith(JSON.parse(output));
    if (kind === "sql") {
      const parts = squeeze(output)
        .split("...")
        .map((part) => part.replaceAll(/\W/g, "\\$&"));
      expect(sent.at(-1)).toMatch(new RegExp(`^${parts.join(".*")}$`));
    }
  }
  expect((await examples.next()).done).toBe(true);
  log.mockRestore();
  // No output block goes unchecked.
  expect(read(page).match(/^```(sql|json)/gm) ?? []).toHaveLength(
    examplesIn(page).filter(({ kind }) => kind).length,
  );
});

test("every link leads to a file and a heading, and the README lists every page", () => {
  for (const page of pages) {
    for (const [, path, anchor] of read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      expect(existsSync(join(root, target)), `${target} in ${page}`).toBe(true);
      if (!anchor) continue;
      const headings = read(target).match(/(?<=^#+ ).*/gm)!;
      expect(headings.map((each) => each.toLowerCase().replaceAll(" ", "-"))).toContain(anchor);
    }
  }
  for (const page of filesIn("docs")) expect(read("README.md")).toContain(`(${page})`);
});
