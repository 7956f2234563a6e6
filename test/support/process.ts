import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const root = fileURLToPath(new URL("../..", import.meta.url));

/** Runs a command to its end, and gives what it printed. A failure shows all of its output. */
export async function run(command: string, args: string[], cwd = root): Promise<string> {
  try {
    return (await promisify(execFile)(command, args, { cwd, maxBuffer: 2 ** 26 })).stdout;
  } catch (error: any) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}

export const runScript = (path: string, flags: string[] = [], args: string[] = []) =>
  run(process.execPath, [...flags, "--import", "tsx", path, ...args]);
