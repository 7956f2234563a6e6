import { tableId, SET_RETURNING, TABLE, UNANSWERED, type Catalog, type Topic } from "./catalog.ts";
import { NO_FACTS, type TableFacts, type TableName } from "./facts.ts";

/** What a proof may look up. Each gives `undefined` where the answer is not known. */
export interface Facts {
  table(name: TableName): TableFacts | undefined;
  returnsSets(functionName: string): boolean | undefined;
  /** Whether to suppose that an unknown table has whichever key is needed. */
  readonly isHopeful: boolean;
  /** What has been worked out from these facts, by what it is about. */
  readonly derived: Map<object, unknown>;
}

export type Lookup<Result> = (facts: Facts) => Result;

/** What a statement asks the database, beside its own work. */
export interface Question {
  readonly tables: readonly TableName[];
  readonly functions: readonly string[];
}

export interface Permissions {
  /** Whether the statement can carry a question. */
  readonly mayAsk: boolean;
  /** Whether it is harmless to send a second statement, should a guess prove wrong. */
  mayGuess(): boolean;
}

const NEITHER: Permissions = { mayAsk: false, mayGuess: () => false };

/**
 * What the plan of one statement knows about the tables. It notes what was missing, which the
 * statement then asks, and what was guessed, which the answer has to bear out.
 */
export class Knowledge {
  readonly #catalog: Catalog | undefined;
  readonly #permissions: Permissions;
  readonly #tables = new Map<string, TableName>();
  readonly #functions = new Set<string>();
  readonly #guesses: Lookup<boolean>[] = [];
  /** Each tells whether a fact that was looked up still stands. */
  readonly #checks: (() => boolean)[] = [];
  readonly #known: Facts = this.#facts(false);
  readonly #asking: Facts = this.#facts(true);

  constructor(catalog: Catalog | undefined, permissions: Permissions = NEITHER) {
    this.#catalog = catalog;
    this.#permissions = catalog ? permissions : NEITHER;
  }

  /** Uses what is known already, for a choice that is not worth a question. */
  knows<Result>(lookup: Lookup<Result>): Result {
    return lookup(this.#known);
  }

  /** Uses what is known, and asks for the rest, so that later statements can do better. */
  learns<Result>(lookup: Lookup<Result>): Result {
    return lookup(this.#permissions.mayAsk ? this.#asking : this.#known);
  }

  /**
   * Like `learns`, but it also says yes where the answer may yet prove it. Use it only where a
   * result with no rows is right either way, since such a result carries no answer.
   */
  believes(proof: Lookup<boolean>): boolean {
    if (this.learns(proof)) return true;
    if (!this.question || !proof(this.#hopes()) || !this.#permissions.mayGuess()) return false;
    this.#guesses.push(proof);
    return true;
  }

  get question(): Question | undefined {
    if (this.#tables.size + this.#functions.size === 0) return undefined;
    return { tables: [...this.#tables.values()], functions: [...this.#functions] };
  }

  /** Whether what the catalog holds by now proves all that was guessed. */
  guessedRight(): boolean {
    const now = new Knowledge(this.#catalog);
    return this.#guesses.every((proof) => now.knows(proof));
  }

  /** Whether planning again would find the same facts. */
  isCurrent(): boolean {
    return this.#checks.every((check) => check());
  }

  #facts(asks: boolean): Facts {
    return {
      isHopeful: false,
      derived: new Map(),
      table: (name) => {
        const facts = this.#fresh(TABLE, name) ?? (this.#fresh(UNANSWERED, name) && NO_FACTS);
        if (!facts && asks) this.#tables.set(tableId(name), name);
        return facts;
      },
      returnsSets: (name) => {
        const answer = this.#fresh(SET_RETURNING, { schema: undefined, name });
        if (answer === undefined && asks) this.#functions.add(name);
        return answer;
      },
    };
  }

  /** An answer that is too old to trust is still the best guess at the next one. */
  #hopes(): Facts {
    const catalog = this.#catalog!;
    return {
      isHopeful: true,
      derived: new Map(),
      table: (name) =>
        catalog.find(TABLE, name)?.facts ?? (catalog.find(UNANSWERED, name) && NO_FACTS),
      returnsSets: (name) => catalog.find(SET_RETURNING, { schema: undefined, name })?.facts,
    };
  }

  #fresh<Answer>(topic: Topic<Answer>, name: TableName): Answer | undefined {
    const find = (): Answer | undefined => {
      const answer = this.#catalog?.find(topic, name);
      return answer?.isFresh ? answer.facts : undefined;
    };
    const found = find();
    this.#checks.push(() => find() === found);
    return found;
  }
}
