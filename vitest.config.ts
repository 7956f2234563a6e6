import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import mysql from "mysql2/promise";
import { defineConfig, type TestProjectInlineConfiguration } from "vitest/config";
import { DRIVERS } from "./test/support/drivers.ts";

const { POSTGRES_URL, MYSQL_URL, PLUGINS = "none", DRIVERS: further } = process.env;

const databases: string[] = ["sqlite", "pglite"];
if (POSTGRES_URL) databases.push("postgres");
if (MYSQL_URL) databases.push("mysql");
for (const name of further?.split(",") ?? []) {
  if (!["postgresjs", "libsql", "d1"].includes(name))
    throw new Error(`Expected DRIVERS to list postgresjs, libsql or d1, but got "${name}".`);
  if (name === "postgresjs" && !POSTGRES_URL) throw new Error("postgresjs needs POSTGRES_URL.");
  databases.push(name);
}

async function mysqlOrMariadb(url: string): Promise<string> {
  const connection = await mysql.createConnection(url);
  const [rows] = await connection.query("select version()");
  await connection.end();
  return JSON.stringify(rows).includes("MariaDB") ? "mariadb" : "mysql";
}
const mysqlServer = MYSQL_URL && (await mysqlOrMariadb(MYSQL_URL));

const STORED = "test/release/stored.test.ts";

/** One suite, run once for each database and each entry of `PLUGINS=none,camel,schema`. */
function behaviour(database: string, plugin: string): TestProjectInlineConfiguration[] {
  const driver = database === "mysql" ? mysqlServer! : database;
  if (plugin === "schema" && DRIVERS[driver]!.lacks.secondSchema) return [];
  return [
    {
      extends: true,
      test: {
        name: plugin === "none" ? database : `${database}+${plugin}`,
        include: ["test/behaviour/**/*.test.ts", ...(plugin === "none" ? [STORED] : [])],
        env: { TEST_DATABASE: database, TEST_DRIVER: driver, TEST_PLUGIN: plugin },
        // A worker then loads the library, and starts PGlite, once for all its files.
        isolate: false,
      },
    },
  ];
}

export default defineConfig({
  resolve: {
    alias: { "kysely-queryset": fileURLToPath(new URL("src/index.ts", import.meta.url)) },
  },
  test: {
    // Vitest would leave a core idle, though these tests mostly wait for a database.
    maxWorkers: availableParallelism(),
    testTimeout: 120_000,
    hookTimeout: 120_000,
    projects: [
      {
        extends: true,
        test: {
          name: "general",
          include: ["test/**/*.test.ts"],
          exclude: ["test/behaviour/**", "test/package/**", STORED],
        },
      },
      ...databases.flatMap((name) =>
        PLUGINS.split(",").flatMap((plugin) => behaviour(name, plugin)),
      ),
    ],
  },
});
