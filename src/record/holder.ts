import type { Level } from "./level.ts";

/** The base of the builder classes. It keeps a set's record out of users' reach, and within ours. */
export class RecordHolder {
  readonly #level: Level;

  constructor(level: Level) {
    this.#level = level;
  }

  static read(holder: RecordHolder): Level {
    return holder.#level;
  }
}
