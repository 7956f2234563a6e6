import { fileURLToPath } from "node:url";
import { defineConfig, type TestProjectInlineConfiguration } from "vitest/config";

const { POSTGRES_URL, MYSQL_URL, PLUGINS = "none" } = process.env;

const databases: string[] = ["sqlite", "pglite"];
if (POSTGRES_URL) databases.push("postgres");
if (MYSQL_URL) databases.push("mysql");

/** One suite, run once for each database and each entry of `PLUGINS=none,camel,schema`. */
function behaviour(database: string, plugin: string): TestProjectInlineConfiguration {
  return {
    extends: true,
    test: {
      name: plugin === "none" ? database : `${database}+${plugin}`,
      include: ["test/behaviour/**/*.test.ts"],
      env: { TEST_DATABASE: database, TEST_PLUGIN: plugin },
    },
  };
}

export default defineConfig({
  resolve: {
    alias: { "kysely-queryset": fileURLToPath(new URL("src/index.ts", import.meta.url)) },
  },
  test: {
    testTimeout: 120_000,
    hookTimeout: 120_000,
    projects: [
      {
        extends: true,
        test: {
          name: "general",
          include: ["test/**/*.test.ts"],
          exclude: ["test/behaviour/**", "test/package/**"],
        },
      },
      ...databases.flatMap((name) => PLUGINS.split(",").map((plugin) => behaviour(name, plugin))),
    ],
  },
});
