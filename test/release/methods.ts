import { createHydrator, querySet } from "kysely-queryset";
import { from, type Db } from "./cases.ts";

/** The public methods of each kind of object that the library hands out. */
export function methods(db: Db): Record<string, string[]> {
  const set = from(db, "shop", "shops", ["id"]);
  const objects = {
    creator: querySet(db),
    set,
    prepared: set.prepare((each: unknown) => each),
    hydrator: createHydrator<{ id: number }>(),
  };
  return Object.fromEntries(Object.entries(objects).map(([name, each]) => [name, methodsOf(each)]));
}

function methodsOf(object: any): string[] {
  const names = new Set<string>();
  for (let each = object; each !== Object.prototype; each = Object.getPrototypeOf(each))
    for (const name of Object.getOwnPropertyNames(each)) names.add(name);
  names.delete("constructor");
  return [...names].filter((name) => typeof object[name] === "function").toSorted();
}
