import type { OperationNode } from "kysely";
import { raw } from "./kysely/nodes.ts";

// Some versions of SQLite, such as Cloudflare D1's, print a very large or very small real with its
// last bit wrong. Their arithmetic is exact, so a real is sent with a check on its last bits.

/** The real's last eight bits as text, which `readReal` works out in the same way. */
export function realCheck(value: OperationNode): OperationNode {
  return raw`printf('%.5e', ${value} - (${value} - (${value} - ${value} / 256)) * 256)`;
}

const real = new Float64Array(1);
const bits = new BigInt64Array(real.buffer);

/** Of the numbers around what `quote` printed, gives the one that agrees with its `realCheck`. */
export function readReal(printed: string, check: string): number {
  const near = Number(printed.replace("Inf", "Infinity"));
  const expected = Number(check);
  for (const step of [0n, 1n, -1n, 2n, -2n]) {
    real[0] = near;
    bits[0]! += step;
    const value = real[0];
    const lastBits = value - (value - (value - value / 256)) * 256;
    // The check has only six digits, but a neighbour's differs in the first three.
    if (Math.abs(lastBits - expected) <= Math.abs(expected) / 1000) return value;
  }
  // The check overflows for an infinity, and for the few numbers just below it.
  return near;
}
