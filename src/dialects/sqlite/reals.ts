import type { OperationNode } from "kysely";
import { raw } from "../../kysely/nodes.ts";

// Some versions of SQLite, such as Cloudflare D1's, print a very large or very small real with its
// last bit wrong. Their arithmetic is exact, so a real is sent with a check on its last bits.

/** The real's last five bits as a number, which `readReal` works out in the same way. */
export function realCheck(value: OperationNode): OperationNode {
  return raw`((${value} - ${value} * 0.96875) * 32 - ${value})`;
}

const real = new Float64Array(1);
const bits = new BigInt64Array(real.buffer);

/** Gives what `quote` printed, or a number just beside it, whichever agrees with its `realCheck`. */
export function readReal(printed: string, check: string | null): number {
  const near = Number(printed.replace("Inf", "Infinity"));
  const expected = Number(check ?? NaN);
  // The check overflows for an infinity, and for the few numbers just below it.
  if (!Number.isFinite(expected)) return near;
  for (const step of [0n, 1n, -1n, 2n, -2n, 3n, -3n]) {
    real[0] = near;
    bits[0]! += step;
    const value = real[0];
    const lastBits = (value - value * 0.96875) * 32 - value;
    // The check was printed too, but a neighbour's differs by far more than a misprint.
    if (Math.abs(lastBits - expected) <= Math.abs(expected) / 1000) return value;
  }
  return near;
}
