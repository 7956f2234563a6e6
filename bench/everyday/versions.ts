import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";

export type Library = typeof import("../../src/index.ts");

const ROOT: string = fileURLToPath(new URL("../..", import.meta.url));
/** It is inside the project, so that every version finds the same copy of Kysely. */
const BUILDS: string = `${ROOT}bench/.builds`;

export const RELEASES = { "0.1": "a3e0abd", "0.2": "3601527" } as const;
export type Release = keyof typeof RELEASES;

/** Every version is bundled in the same way, so that none gains from how it was built. */
async function load(folder: string, name: string): Promise<Library> {
  const outfile = `${BUILDS}/${name}.js`;
  await build({
    entryPoints: [`${folder}/src/index.ts`],
    outfile,
    bundle: true,
    packages: "external",
    format: "esm",
    target: "es2023",
  });
  return import(pathToFileURL(outfile).href);
}

export function loadSource(): Promise<Library> {
  return load(ROOT, "source");
}

/** Takes a release from git's history, which a shallow clone lacks. */
export function loadRelease(release: Release): Promise<Library> {
  const folder = `${BUILDS}/${release}`;
  if (!existsSync(`${folder}/src/index.ts`)) {
    const input = execFileSync("git", ["archive", RELEASES[release], "src"], {
      cwd: ROOT,
      maxBuffer: Infinity,
    });
    mkdirSync(folder, { recursive: true });
    execFileSync("tar", ["-x", "-C", folder], { input });
  }
  return load(folder, release);
}
