const REMEMBERED = 16;

/**
 * Remembers a few results for as long as their owner lives. Most sets are defined
 * once and run with another `where` or limit, which leaves most of the work the same.
 */
export class Memo<Value> {
  readonly #entries = new WeakMap<object, { inputs: readonly unknown[]; value: Value }[]>();

  /** `inputs` are compared by identity, and must cover all else that the value depends on. */
  find(owner: object, inputs: readonly unknown[]): Value | undefined {
    const isSame = (known: readonly unknown[]): boolean =>
      known.length === inputs.length && known.every((input, i) => input === inputs[i]);
    return this.#entries.get(owner)?.find((entry) => isSame(entry.inputs))?.value;
  }

  add(owner: object, inputs: readonly unknown[], value: Value): Value {
    const entries = this.#entries.get(owner);
    // An owner's first result is not kept. A set that is built for one request never comes back,
    // and what a WeakMap holds is costly for the garbage collector.
    const kept = entries ? [{ inputs, value }, ...entries.slice(0, REMEMBERED - 1)] : [];
    this.#entries.set(owner, kept);
    return value;
  }
}
