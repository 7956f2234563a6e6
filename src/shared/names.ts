const encoder = new TextEncoder();
const ASCII = /^[ -~]*$/;

/**
 * Shortens a name that the database would cut: a hash of the whole, then as
 * much of its end as fits. Cached rows hold these names, so this must not change.
 */
export function fitName(name: string, maxBytes: number): string {
  if (name.length * 3 <= maxBytes || (name.length <= maxBytes && ASCII.test(name))) return name;
  if (byteLength(name) <= maxBytes) return name;
  const head = `h${hash(name)}$`;
  const tail = Array.from(name).slice(-maxBytes);
  while (head.length + byteLength(tail.join("")) > maxBytes) tail.shift();
  return head + tail.join("");
}

function byteLength(text: string): number {
  return encoder.encode(text).length;
}

/** 64-bit FNV-1a over UTF-8, as 16 hex digits. It tells texts apart; it guards nothing. */
export function hash(text: string): string {
  let state = 0xcbf29ce484222325n;
  for (const byte of encoder.encode(text)) {
    state = BigInt.asUintN(64, (state ^ BigInt(byte)) * 0x100000001b3n);
  }
  return state.toString(16).padStart(16, "0");
}

/** The longest name of a table alias or CTE that every database keeps whole. */
export const MAX_TABLE_NAME_BYTES = 63;
