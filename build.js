// Builds the package into `dist`, or the folder given. It calls tsdown's API, because
// its command prints a warning on Node 20, which this package supports.
import { build } from "tsdown";

const shared = {
  config: false,
  entry: "src/index.ts",
  outDir: process.argv[2] ?? "dist",
  platform: "neutral",
  target: "es2023",
  logLevel: "error",
};

// One file for each module lets a bundler drop the SQL compiler when only the Hydrator is used.
await build({ ...shared, dts: false, unbundle: true });
// In one file, helper types are not exported, so users' declarations spell them out in place.
await build({ ...shared, dts: { emitDtsOnly: true }, clean: false });
