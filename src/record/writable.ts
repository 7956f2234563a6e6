import { checkKey, checkNames, checkOneOf, checkOptions } from "../shared/arguments.ts";

/** What `writable()` allows at one level. Columns are those of its table, in the user's names. */
export interface RecordedWritable {
  /** The only columns and joins that values may set. Without a list, they may set any. */
  readonly fields: readonly string[] | undefined;
  /** The columns by which an object is found among existing rows. Without them, it is the key. */
  readonly matchBy: readonly string[] | undefined;
  /** What becomes of a child that is removed. Without it, removing one is an error. */
  readonly onRemove: "delete" | "unlink" | undefined;
}

/** An option that is left out keeps its earlier value, so that a second call cannot lose `fields`. */
export function toWritable(
  earlier: RecordedWritable | undefined,
  options: unknown,
): RecordedWritable {
  const { fields, matchBy, onRemove } = checkOptions("writable()", options, [
    "fields",
    "matchBy",
    "onRemove",
  ]);
  return {
    fields: fields === undefined ? earlier?.fields : checkNames("the writable fields", fields),
    matchBy: matchBy === undefined ? earlier?.matchBy : [...new Set(checkKey("matchBy", matchBy))],
    onRemove:
      onRemove === undefined
        ? earlier?.onRemove
        : checkOneOf("onRemove", onRemove, ["delete", "unlink"]),
  };
}
