import { defineConfig } from "tsdown";

const shared = { entry: "src/index.ts", platform: "neutral", target: "es2023" } as const;

export default defineConfig([
  // One file for each module lets a bundler drop what an application does not import.
  { ...shared, dts: false, unbundle: true },
  // In one file, helper types are not exported, so users' declarations spell them out in place.
  { ...shared, dts: { emitDtsOnly: true } },
]);
