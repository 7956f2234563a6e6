import { fromHex } from "../../dialects/sqlite/exact-values.ts";
import { readReal } from "../../dialects/sqlite/reals.ts";
import type { ListReader } from "../../hydrator/columns.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import type { Decoder } from "../../resolve/conversions.ts";
import type { ListPlan, PackedPlan } from "../../plan/plan.ts";
import { loadedLevels, type ResolvedLevel } from "../../resolve/level.ts";
import { listName, MAX_ARGUMENTS, sampleName } from "../../sql/statements/packed.ts";

// Reads the lists of `sql/statements/packed.ts`, and gives each value the form that the driver
// would.

/** What the arrays of one list hold: the values, and then a list for each join. */
interface Packing {
  /** For each value, the sample that shows what an integer there becomes. */
  readonly values: readonly string[];
  readonly samples: readonly string[];
  readonly decoders: readonly { readonly index: number; readonly decoder: Decoder }[];
  readonly lists: readonly Packing[];
}

export function isPacked(row: Row): boolean {
  return listName(0) in row;
}

/**
 * Reads a level's n-th list. A root's JSON is parsed only when its entity is built, so that the
 * arrays can be garbage-collected early. They are kept only if a callback or an attach needs them.
 */
export function listReader(level: ResolvedLevel, index: number, plan: PackedPlan): ListReader {
  if (level.nested) {
    const position = level.outputs.length + index;
    return (row) => row[position] as Row[];
  }
  const name = listName(index);
  const packing = packingOf(plan.lists[index]!);
  const isReadAgain = loadedLevels(level).some(({ recorded }) =>
    recorded.shape.fields.some(({ kind }) => kind !== "column" && kind !== "omitted"),
  );
  const read = (row: Row): Row[] => unpackList(row[name], packing, row) as unknown as Row[];
  if (!isReadAgain) return read;
  const unpacked = new WeakMap<Row, Row[]>();
  return (row) => unpacked.get(row) ?? unpacked.set(row, read(row)).get(row)!;
}

function packingOf({ types, lists, join }: ListPlan): Packing {
  const values = types.map((type) => sampleName(type === "text" ? "any" : type));
  const decoders = join.child.outputs.flatMap(({ decoder }, index) =>
    decoder ? [{ index, decoder }] : [],
  );
  return { values, decoders, samples: [...new Set(values)], lists: lists.map(packingOf) };
}

/** `root` is the root's row, which has the samples. */
function unpackList(
  given: unknown,
  { values, samples, decoders, lists }: Packing,
  root: Row,
): unknown[][] {
  const rows = (typeof given === "string" ? JSON.parse(given) : given) as unknown[][];
  const count = values.length;
  const width = count + lists.length;
  const keepsNumbers = samples.every((name) => typeof root[name] === "number");

  for (const row of rows) {
    if (width > MAX_ARGUMENTS) while (row.length < width) row.push(...(row.pop() as unknown[]));
    for (let i = 0; i < count; i++) {
      const value = row[i];
      if (typeof value === "object" && value !== null)
        row[i] = unpackValue(value, root, root[values[i]!]);
      else if (!keepsNumbers && typeof value === "number")
        row[i] = integerLike(root[values[i]!], value);
    }
    for (const { index, decoder } of decoders) row[index] = decoder.decode(row[index]);
    for (let i = 0; i < lists.length; i++)
      row[count + i] = unpackList(row[count + i], lists[i]!, root);
  }
  return rows;
}

/** `integer` is what the driver made of a small integer of the value's declared type. */
function unpackValue(value: object, root: Row, integer: unknown): unknown {
  if ("i" in value) {
    const goesByType = typeof integer !== typeof root[sampleName("any")];
    return integerLike(goesByType ? integer : root[sampleName("large")], value.i as string);
  }
  const [literal, check] = value as [string, string | null];
  if (!literal.startsWith("X'")) return readReal(literal, check);

  const bytes = fromHex(literal.slice(2, -1));
  const sample = root[sampleName("blob")] as object;
  // A `Buffer`, a `Uint8Array` and an `Array` all have `from`.
  return "from" in sample.constructor
    ? (sample.constructor as Uint8ArrayConstructor).from(bytes)
    : bytes.buffer;
}

function integerLike(sample: unknown, value: string | number): unknown {
  if (typeof sample === "bigint") return BigInt(value);
  return typeof sample === "string" ? String(value) : Number(value);
}
