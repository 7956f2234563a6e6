import { querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { openDatabase } from "../support/database.ts";

interface Tenants {
  people: { org: number; id: number; bossId: number | null };
  teams: { org: number; id: number; name: string };
  members: { org: number; personId: number; teamId: number };
}
const { db, sent, createTable } = await openDatabase<Tenants>();
const int = "integer";
// Both organisations use the same ids, and link them in different ways.
await createTable("people", { org: int, id: int, bossId: int }, [
  { org: 1, id: 1, bossId: null },
  { org: 1, id: 2, bossId: 1 },
  { org: 1, id: 3, bossId: 2 },
  { org: 2, id: 1, bossId: 2 },
  { org: 2, id: 2, bossId: null },
  { org: 2, id: 3, bossId: 2 },
]);
await createTable("teams", { org: int, id: int, name: "varchar(20)" }, [
  { org: 1, id: 1, name: "red" },
  { org: 1, id: 2, name: "blue" },
  { org: 2, id: 1, name: "gold" },
  { org: 2, id: 2, name: "grey" },
]);
await createTable("members", { org: int, personId: int, teamId: int }, [
  { org: 1, personId: 1, teamId: 1 },
  { org: 1, personId: 1, teamId: 2 },
  { org: 1, personId: 1, teamId: 2 },
  { org: 2, personId: 1, teamId: 2 },
  { org: 2, personId: 2, teamId: 1 },
]);

const start = querySet(db);
const people = start.selectAs("person", db.selectFrom("people").select(["org", "id", "bossId"]), [
  "org",
  "id",
]);
const teams = start.selectAs("team", db.selectFrom("teams").select(["org", "id", "name"]));
const withTeams = (nested = teams) =>
  people.leftJoinMany("teams", nested, {
    from: ["person.org", "person.id"],
    through: [
      ["members.org", "members.personId"],
      ["members.org", "members.teamId"],
    ],
    to: ["teams.org", "teams.id"],
  });
const names = (all: { teams: { name: string }[] }[]) =>
  all.map((person) => person.teams.map(({ name }) => name).join());

test("a junction links only by its own organisation's pairs", async () => {
  const expected = ["red,blue", "", "", "grey", "gold", ""];
  expect(names(await withTeams().execute())).toEqual(expected);
  expect(sent).toHaveLength(1);
  const rows = await withTeams().toQuery().execute();
  expect(names(await withTeams().hydrate(rows))).toEqual(expected);
});

test("limits, counts, aggregates and filters follow every column of a junction", async () => {
  const first = withTeams(teams.orderBy("name").limit(1));
  expect(names(await first.execute())).toEqual(["blue", "", "", "grey", "gold", ""]);
  const totals = await withTeams()
    .withCount("teams", "count")
    .withAggregate("teams", "sum", (eb) => eb.fn.sum("id"))
    .whereHas("teams", (each) => each.where("id", "=", 2))
    .execute();
  expect(totals.map(({ org, id, count, sum }) => [org, id, count, Number(sum)])).toEqual([
    [1, 1, 2, 3],
    [2, 1, 1, 2],
  ]);
});

type Person = { id: number; reports: Person[] };
const outline = (all: Person[]): string =>
  all.map(({ id, reports }) => (reports.length > 0 ? `${id}(${outline(reports)})` : id)).join(" ");

test("a tree stays within its organisation", async () => {
  const charts = people
    .where("bossId", "is", null)
    .leftJoinManyRecursive("reports", people, ["org", "bossId"], ["org", "id"]);
  expect(outline(await charts.execute())).toBe("1(2(3)) 2(1 3)");
  expect(outline(await charts.hydrate(await charts.toQuery().execute()))).toBe("1(2(3)) 2(1 3)");

  const chains = await people
    .where("id", "=", 3)
    .leftJoinOneRecursive("boss", people, ["org", "id"], ["org", "bossId"])
    .execute();
  expect(chains.map(({ boss }) => [boss?.id, boss?.boss?.id])).toEqual([
    [2, 1],
    [2, undefined],
  ]);
});
