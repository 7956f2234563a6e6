import type { RecordedLevel } from "./level.ts";

/**
 * The base of the builder classes. It hides a set's record from users, but lets our code read it.
 */
export class RecordHolder {
  readonly #level: RecordedLevel;

  constructor(level: RecordedLevel) {
    this.#level = level;
  }

  static read(holder: RecordHolder): RecordedLevel {
    return holder.#level;
  }
}
