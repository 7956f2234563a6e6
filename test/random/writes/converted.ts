import { HydratePlugin } from "kysely-queryset";
import { number, text } from "../converted.ts";
import type { Row } from "./twin.ts";

// Only the set writes under `HydratePlugin`. The plain write gives the stored values.

const CODECS: Row = { id: number, doc: number, owner: number, state: text };

export const codecPlugin = new HydratePlugin<any>(
  Object.fromEntries(["docs", "shown", "notes", "owners"].map((table) => [table, CODECS])),
);

/** A stored value as the user sees it, at any depth. Expressions stay as they are. */
export function decoded(value: any, name = ""): any {
  if (Array.isArray(value)) return value.map((each) => decoded(each));
  if (value?.constructor === Object)
    return Object.fromEntries(
      Object.entries(value).map(([key, each]) => [key, decoded(each, key)]),
    );
  return CODECS[name] && typeof value !== "object" ? CODECS[name].fromDriver(value) : value;
}
