import { codecs, HydratePlugin, InvalidArgumentError, map, type Codec } from "kysely-queryset";
import { sql } from "kysely";
import { expect, test } from "vitest";

const all: Record<keyof typeof codecs, Codec<unknown>> = codecs;
type Name = keyof typeof all;
const noon = new Date("2024-03-01T12:00:00.000Z");

test.each<[Name, unknown, unknown]>([
  ["boolean", true, 1],
  ["boolean", false, 0],
  ["isoDate", noon, "2024-03-01T12:00:00.000Z"],
  ["unixSeconds", noon, 1709294400],
  ["unixSeconds", new Date(-1000), -1],
  ["unixMilliseconds", noon, 1709294400000],
  ["json", { a: [1, null] }, '{"a":[1,null]}'],
  ["jsonText", "text", '"text"'],
  ["jsonText", false, "false"],
  ["bigint", 9007199254740993n, 9007199254740993n],
])("%s stores %o as %o", (name, value, stored) => {
  expect(all[name].toDriver(value)).toEqual(stored);
  expect(all[name].fromDriver(stored)).toEqual(value);
});

test.each<[Name, unknown, unknown]>([
  ["boolean", 0n, false],
  ["boolean", "0", false],
  ["boolean", true, true],
  ["boolean", Uint8Array.of(0), false],
  ["isoDate", "2024-03-01 12:00:00", noon],
  ["isoDate", "2024-03-01T12:00", noon],
  ["isoDate", "2024-03-01 14:00:00.000+02", noon],
  ["isoDate", "2024-03-01T07:00:00-05:00", noon],
  ["isoDate", "2024-03-01", new Date("2024-03-01T00:00:00Z")],
  ["unixSeconds", 1709294400n, noon],
  ["unixMilliseconds", "1709294400000", noon],
  ["json", { parsed: true }, { parsed: true }],
  ["bigint", "-9007199254740993", -9007199254740993n],
  ["bigint", 7, 7n],
])("%s also reads %o, as %o", (name, stored, value) => {
  expect(all[name].fromDriver(stored)).toEqual(value);
});

test.each<[Name, "fromDriver" | "toDriver", unknown]>([
  ["boolean", "fromDriver", "false"],
  ["boolean", "toDriver", "false"],
  ["isoDate", "fromDriver", "March 1"],
  ["isoDate", "fromDriver", 1709294400],
  ["isoDate", "toDriver", new Date(NaN)],
  ["unixSeconds", "fromDriver", ""],
  ["isoDate", "fromDriver", noon],
  ["json", "toDriver", () => {}],
  ["json", "toDriver", "123"],
  ["json", "toDriver", noon],
  ["json", "fromDriver", "123"],
  ["jsonText", "fromDriver", { parsed: true }],
  ["bigint", "fromDriver", 2 ** 53],
  ["bigint", "fromDriver", "1.5"],
])("%s.%s refuses %o", (name, way, given) => {
  expect(() => all[name][way](given)).toThrow(InvalidArgumentError);
});

test("bad arguments are refused at once", () => {
  const plugin = (columns: unknown) => () => new HydratePlugin(columns as never);
  expect(plugin(null)).toThrow("the columns of a HydratePlugin to be an object");
  expect(plugin({ users: { isOn: undefined } })).toThrow("the codec of users.isOn to be an object");
  expect(plugin({ users: { isOn: { fromDriver: Boolean } } })).toThrow("toDriver in the codec of");
  expect(() => map("id" as never, Number)).toThrow("a Kysely expression");
  expect(() => map(sql`1`, undefined as never)).toThrow("to be a function");
});
