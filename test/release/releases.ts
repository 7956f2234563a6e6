import { readFileSync } from "node:fs";
import * as first from "./cases.ts";
import * as second from "./cases-0.2.ts";

/** Each release, with the cases that it could run. */
export const RELEASES = [
  { version: "0.1", cursorCases: first.cursorCases, rowCases: first.rowCases },
  {
    version: "0.2",
    cursorCases: (dialect: string) => [
      ...first.cursorCases(dialect),
      ...second.cursorCases(dialect),
    ],
    rowCases: [...first.rowCases, ...second.rowCases],
  },
];

export const fixtureUrl = (version: string, name: string) =>
  new URL(`fixtures/${version}/${name}.json`, import.meta.url);

export const readFixture = (version: string, name: string) =>
  JSON.parse(readFileSync(fixtureUrl(version, name), "utf8"));
