import { parameter, raw } from "../../kysely/nodes.ts";
import type { ExactCodec } from "../exact-values.ts";

/**
 * PostgreSQL reads a text parameter as the type of the column it is compared with. But
 * postgres.js learns that type too, and converts the text first: a timestamp loses its
 * microseconds, and "true" becomes false. It leaves the text of an array alone, so a value
 * travels as an array of one. The `case` only names the type, which also lets a composite
 * be read. The planner drops it, and so still uses an index.
 */
export const postgresCodec: ExactCodec = {
  select: (column) => raw`'s' || cast(${column} as text)`,
  read: (text) => text,
  bind(value, column) {
    const text = value.slice(1);
    // This is an empty array or an empty JSON object, and only a constant suits both.
    if (text === "{}") return raw`'{}'`;
    const sent = parameter(postgresParameter(text));
    if (mayBeArray(text)) return sent;
    return raw`(coalesce(${sent}, array[case when false then ${column} end]))[1]`;
  },
  // `is null` would look at the fields of a composite.
  isNull: (column, wanted) =>
    wanted ? raw`${column} is not distinct from null` : raw`${column} is distinct from null`,
  rejects({ code, name, message, where }, values, parameters) {
    // An array column met a value that is no array.
    if (code === POSTGRES_NO_OPERATOR) return /: (.+)\[\] [<=>] \1$/.test(String(message));
    // postgres.js tried to make a Date of an array.
    if (name === "RangeError") return values.some((value) => mayBeArray(value.slice(1)));
    // The context of an error in reading a parameter ends with its number, in any language.
    const number = /\$(\d+)(?: = '.*')?$/s.exec(String(where))?.[1];
    const sent = number && parameters[Number(number) - 1];
    return values.some((value) => postgresParameter(value.slice(1)) === sent);
  },
};

const POSTGRES_NO_OPERATOR = "42883";

function postgresParameter(text: string): string {
  return mayBeArray(text) ? text : `{"${text.replaceAll(/["\\]/g, "\\$&")}"}`;
}

/** There are no arrays of arrays. An array's text never starts as a JSON object's does. */
function mayBeArray(text: string): boolean {
  return /^(\{|\[-?\d+:)/.test(text) && !/^\{"([^"\\]|\\.)*":/s.test(text);
}
