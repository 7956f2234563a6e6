const REMEMBERED = 8;

/**
 * Remembers a few results for as long as their owner lives. Most sets are defined
 * once and run with another `where` or limit, which leaves most of the work the same.
 */
export class Memo<Value> {
  readonly #entries = new WeakMap<object, { inputs: readonly unknown[]; value: Value }[]>();

  /** `inputs` are compared by identity, and must cover all else that `compute` depends on. */
  get(owner: object, inputs: readonly unknown[], compute: () => Value): Value {
    const entries = this.#entries.get(owner) ?? [];
    for (const entry of entries) {
      const same = entry.inputs.length === inputs.length;
      if (same && entry.inputs.every((input, i) => input === inputs[i])) return entry.value;
    }
    const value = compute();
    this.#entries.set(owner, [{ inputs, value }, ...entries.slice(0, REMEMBERED - 1)]);
    return value;
  }
}
