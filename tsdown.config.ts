import { defineConfig } from "tsdown";

export default defineConfig({
  entry: "src/index.ts",
  platform: "neutral",
  target: "es2023",
  dts: true,
  // One file for each module lets a bundler drop the SQL compiler when only the Hydrator is used.
  unbundle: true,
});
