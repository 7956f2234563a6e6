import { createHydrator, hydrate } from "kysely-queryset";
import { expect, test } from "vitest";

class Person {
  constructor(
    readonly id: number,
    readonly name: string | null,
  ) {}

  greet() {
    return `Hello, ${this.name}`;
  }
}
const ada = new Person(1, "Ada");
const people = createHydrator<Person>();

test("rows may be class instances, whose methods a callback can call", async () => {
  const greetings = people.extras({ greeting: (row) => row.greet() });
  expect(await greetings.hydrate([ada])).toEqual([{ greeting: "Hello, Ada" }]);
});

test("a generic function can hydrate a value that may be one row or many", async () => {
  const idsOf = <T extends { id: number }>(input: T | T[]) =>
    hydrate(input, createHydrator<T>().fields(["id"]));
  expect([await idsOf(ada), await idsOf([ada])]).toEqual([{ id: 1 }, [{ id: 1 }]]);
});

test("a field that is undefined is skipped", async () => {
  expect(await people.fields({ id: true, name: undefined }).hydrate(ada)).toStrictEqual({ id: 1 });
});

test("normalize converts both sides of an attach, and never gets a null", async () => {
  const found = await people
    .attachMany("notes", () => [{ by: "aDA" }, { by: null }], {
      matchChild: "by",
      toParent: "name",
      normalize: (name) => name.toLowerCase(),
    })
    .hydrate([ada, new Person(2, null)]);
  expect(found).toEqual([{ notes: [{ by: "aDA" }] }, { notes: [] }]);
});
