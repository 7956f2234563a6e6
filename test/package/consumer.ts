import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";
import { root, run } from "../support/process.ts";

/** An empty project outside the checkout. */
export function createConsumer() {
  const directory = mkdtempSync(join(tmpdir(), "queryset-"));
  afterAll(() => rmSync(directory, { recursive: true, force: true }));
  const write = (name: string, text: string) => writeFileSync(join(directory, name), text);
  write("package.json", JSON.stringify({ type: "module", private: true }));

  return {
    directory,
    write,
    async install(...specs: string[]) {
      await run("npm", ["install", "--no-audit", "--no-fund", ...specs], directory);
      // The driver is borrowed, since compiling it again takes minutes.
      const driver = "node_modules/better-sqlite3";
      symlinkSync(join(root, driver), join(directory, driver));
    },
    node: (...args: string[]) => run(process.execPath, args, directory),
  };
}
