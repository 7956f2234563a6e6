import type { RecordedLevel } from "./level.ts";

/** The base of the builder classes. It keeps a set's record out of users' reach, and within ours. */
export class RecordHolder {
  readonly #level: RecordedLevel;

  constructor(level: RecordedLevel) {
    this.#level = level;
  }

  static read(holder: RecordHolder): RecordedLevel {
    return holder.#level;
  }
}
