import type { ColumnType, Generated, JSONColumnType, Kysely } from "kysely";
import { codecs, HydratePlugin, map, querySet, type Codec } from "kysely-queryset";
import { exactly } from "./fixtures.ts";

interface DB {
  users: {
    id: Generated<number>;
    name: string;
    isAdmin: Generated<boolean>;
    seenAt: Date | null;
    createdAt: ColumnType<Date, Date | string | undefined, never>;
    balance: bigint;
    settings: { theme: string };
    address: JSONColumnType<{ city: string }>;
    role: "admin" | "guest";
  };
}
declare const db: Kysely<DB>;
declare const text: Codec<string, string>;

new HydratePlugin<DB>({
  users: {
    name: text,
    isAdmin: codecs.boolean,
    seenAt: codecs.unixSeconds,
    createdAt: codecs.isoDate,
    balance: codecs.bigint,
    settings: codecs.json,
    address: { fromDriver: JSON.parse, toDriver: (given) => given },
    role: {
      fromDriver: (stored: number) => (stored ? "admin" : "guest"),
      toDriver: (role) => Number(role === "admin"),
    },
  },
});

// @ts-expect-error There is no such table.
new HydratePlugin<DB>({ people: {} });
// @ts-expect-error There is no such column.
new HydratePlugin<DB>({ users: { isOn: codecs.boolean } });
// @ts-expect-error The column is text.
new HydratePlugin<DB>({ users: { name: codecs.boolean } });
// @ts-expect-error The column is a number.
new HydratePlugin<DB>({ users: { id: codecs.bigint } });
// @ts-expect-error The column is a date.
new HydratePlugin<DB>({ users: { createdAt: text } });
// @ts-expect-error Not every text is a role.
new HydratePlugin<DB>({ users: { role: text } });
// @ts-expect-error The column is written as JSON text already.
new HydratePlugin<DB>({ users: { address: codecs.json } });
// @ts-expect-error JSON would give a date back as text.
new HydratePlugin<DB>({ users: { seenAt: codecs.json } });
// @ts-expect-error JSON has no bigint.
new HydratePlugin<DB>({ users: { balance: codecs.jsonText } });
// @ts-expect-error Text is neither an object nor an array.
new HydratePlugin<DB>({ users: { name: codecs.json } });
new HydratePlugin<DB>({ users: { name: codecs.jsonText, settings: codecs.jsonParsed } });
new HydratePlugin<{ docs: { a: unknown; b: any } }>({ docs: { a: codecs.json, b: codecs.json } });

const counted = db.selectFrom("users").select((eb) => [
  "id",
  map(eb.fn.countAll(), Number).as("count"),
  map(eb.ref("seenAt"), (at) => {
    exactly(at).is<Date | null>();
    return at === null;
  }).as("isNew"),
]);
type Counted = Promise<{ id: number; count: number; isNew: boolean }[]>;
exactly(counted.execute()).is<Counted>();
exactly(querySet(db).selectAs("user", counted).execute()).is<Counted>();
