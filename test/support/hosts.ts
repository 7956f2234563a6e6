import { CamelCasePlugin, type Generated, type Kysely, type KyselyPlugin } from "kysely";
import { codecs, HydratePlugin, type Codec } from "kysely-queryset";
import { openDatabase, plugin, SERIAL } from "./database.ts";

// Tables with converted columns. `events.isOn` has no codec, though `hosts.isOn` has.

export interface DB {
  hosts: {
    id: Generated<number>;
    isOn: boolean;
    seenAt: Date | null;
    settings: { theme: string } | string[] | null;
    codeName: string;
  };
  diskDrives: { id: Generated<number>; hostId: number; isFull: boolean; boughtAt: Date };
  events: { id: Generated<number>; hostId: number; isOn: number };
}

/** Shows in its result if it runs twice, or not at all. */
export const bracketed: Codec<string, string> = {
  toDriver: (value) => `<${value}>`,
  fromDriver: (stored) => stored.slice(1, -1),
};

/** Keeps `true` from passing for what is stored. */
const yesOrNo: Codec<boolean, string> = {
  toDriver: (value) => (value === true ? "Y" : value === false ? "N" : "?"),
  fromDriver: (stored) => stored === "Y",
};

export const values = new HydratePlugin<DB>({
  hosts: {
    isOn: codecs.boolean,
    seenAt: codecs.isoDate,
    settings: codecs.json,
    codeName: bracketed,
  },
  diskDrives: { isFull: yesOrNo, boughtAt: codecs.unixSeconds },
});

export const day = (n: number) => new Date(Date.UTC(2024, 0, n));

export const HOSTS = [
  { id: 1, isOn: true, seenAt: day(3), settings: { theme: "dark" }, codeName: "a" },
  { id: 2, isOn: false, seenAt: day(1), settings: ["x", "y"], codeName: "b" },
  { id: 3, isOn: true, seenAt: null, settings: null, codeName: "c" },
];
export const DISKS = [
  { id: 1, hostId: 1, isFull: true, boughtAt: day(5) },
  { id: 2, hostId: 1, isFull: false, boughtAt: day(6) },
  { id: 3, hostId: 2, isFull: false, boughtAt: day(7) },
];

/** One handle for each place that the plugin may have, each on tables of its own spelling. */
export async function openHosts() {
  const opened = await openDatabase<DB>();
  const start = plugin === "schema" ? opened.db : opened.bare;
  const under = (...plugins: KyselyPlugin[]) =>
    plugins.reduce((db, each) => db.withPlugin(each), start);
  const handles: [string, Kysely<DB>][] = [
    ["alone", under(values)],
    ["before CamelCasePlugin", under(values, new CamelCasePlugin())],
    ["after CamelCasePlugin", under(new CamelCasePlugin(), values)],
  ];

  async function fill(db: Kysely<DB>) {
    const text = "varchar(60)";
    const hosts = { id: SERIAL, isOn: "integer", seenAt: text, settings: text };
    await opened.createTable("hosts", { ...hosts, codeName: `${text} unique` }, [], db);
    const disks = { id: SERIAL, hostId: "integer", isFull: text, boughtAt: "integer" };
    await opened.createTable("diskDrives", disks, [], db);
    const events = { id: SERIAL, hostId: "integer", isOn: "integer" };
    await opened.createTable("events", events, [{ hostId: 1, isOn: 7 }], db);
    const withoutId = <Row>(row: Row) => ({ ...row, id: undefined });
    await db.insertInto("hosts").values(HOSTS.map(withoutId)).execute();
    await db.insertInto("diskDrives").values(DISKS.map(withoutId)).execute();
  }
  return { ...opened, under, handles, fill };
}
