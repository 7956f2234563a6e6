import type { CompiledQuery, ControlledTransaction, KyselyPlugin, RootOperationNode } from "kysely";
import { catalogOf, SET_RETURNING, TABLE, UNANSWERED, type Catalog } from "../catalog/catalog.ts";
import type { Knowledge, Question } from "../catalog/knowledge.ts";
import { parseAnswer } from "../catalog/questions.ts";
import type { Dialect } from "../dialects/dialect.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import { pluginsOf } from "../kysely/internals.ts";
import { whatCanBeLearnt, whatIsKnown } from "../plan/planner.ts";
import { withPlugins } from "../plugins/choose.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { isObject } from "../shared/arguments.ts";
import { ANSWERS } from "../sql/statements/question.ts";
import type { RunContext } from "./context.ts";
import { compile } from "./send.ts";

/** A statement, and the knowledge that it was planned with. */
export interface Compiled<Composed> {
  readonly statement: Composed;
  readonly query: CompiledQuery;
  readonly knowledge: Knowledge;
}

/** Stops a result before the user's plugins see it. */
class WrongGuess extends Error {}

/**
 * A read that learns about its tables as it runs. It is compiled once, and again whenever what the
 * catalog holds about them has changed.
 */
export class Asking<Composed extends { readonly node: RootOperationNode }> {
  readonly #set: ResolvedSet;
  readonly #compose: (knowledge: Knowledge) => Composed;
  readonly #mayAsk: boolean;
  #latest: Compiled<Composed> | undefined;

  constructor(
    set: ResolvedSet,
    compose: (knowledge: Knowledge) => Composed,
    mayAsk: boolean = true,
  ) {
    this.#set = set;
    this.#compose = compose;
    this.#mayAsk = mayAsk;
  }

  /** The statement that was last sent, or that would be. */
  get latest(): Compiled<Composed> {
    return this.#latest ?? this.#compile((this.#mayAsk ? whatCanBeLearnt : whatIsKnown)(this.#set));
  }

  /**
   * Has `send` run the statement on the handle that it is given. If the answer shows a guess to be
   * wrong, or the database refuses the question, `send` gets a second statement that has neither.
   */
  async run<Result>(
    context: RunContext,
    send: (compiled: Compiled<Composed>, context: RunContext) => Promise<Result>,
  ): Promise<Result> {
    const set = this.#set;
    if (this.#latest && !this.#latest.knowledge.isCurrent()) this.#latest = undefined;
    const first = this.latest;
    const { question } = first.knowledge;
    if (!question || hasEnded(context.db)) return send(first, context);

    const { errors } = set.dialect;
    const catalog = catalogOf(context.db);
    const again = (): Promise<Result> => send(this.#compile(whatIsKnown(set)), context);
    const listener = listenerFor(set.dialect, catalog, first.knowledge);
    try {
      const db = withPlugins(context.db, [listener, ...pluginsOf(context.db)]);
      return await send(first, { ...context, db });
    } catch (error) {
      if (error instanceof WrongGuess) return again();
      if (!isObject(error) || !errors.isRefusal(error)) throw error;
      const result = await again().catch((second: unknown) => {
        this.#latest = undefined;
        // Where the first error ended a transaction, the question may have been to blame.
        if (!isObject(second) || !errors.isAfterFailure?.(second)) throw second;
        giveUp(catalog, question);
        throw error;
      });
      giveUp(catalog, question);
      return result;
    }
  }

  #compile(knowledge: Knowledge): Compiled<Composed> {
    const statement = this.#compose(knowledge);
    return (this.#latest = { statement, knowledge, query: compile(this.#set, statement.node) });
  }
}

/** Kysely refuses a transaction that has ended, but early 0.28 does not refuse a copy with other plugins. */
function hasEnded(db: object): boolean {
  const { isCommitted, isRolledBack } = db as Partial<ControlledTransaction<unknown>>;
  return Boolean(isCommitted || isRolledBack);
}

/** A plugin that stands ahead of all others, and takes the answers off the rows. */
function listenerFor(dialect: Dialect, catalog: Catalog, knowledge: Knowledge): KyselyPlugin {
  let hasHeard = false;
  return {
    transformQuery: ({ node }) => node,
    async transformResult({ result }) {
      const [first] = result.rows;
      // No rows are right whatever was guessed, and a test double's rows have no answer.
      if (!first || !(ANSWERS.tables in first || ANSWERS.functions in first)) return result;
      if (!hasHeard) {
        hasHeard = true;
        learn(dialect, catalog, knowledge.question!, result.rows);
        if (!knowledge.guessedRight()) throw new WrongGuess();
      }
      return { ...result, rows: result.rows.map(withoutAnswers) };
    },
  };
}

function learn(dialect: Dialect, catalog: Catalog, question: Question, rows: readonly Row[]): void {
  const { tables, functions } = question;
  const answerIn = (name: string): unknown => rows.find((row) => row[name])?.[name];
  try {
    const facts = tables.length > 0 ? dialect.catalog.read(answerIn(ANSWERS.tables)) : [];
    const found = functions.length > 0 ? parseAnswer<string>(answerIn(ANSWERS.functions)) : [];
    tables.forEach((table, i) => catalog.keep(TABLE, table, facts[i]!));
    for (const name of functions)
      catalog.keep(SET_RETURNING, { schema: undefined, name }, found.includes(name));
  } catch {
    // A server that imitates another may answer in a form of its own, or cut the answer short.
    giveUp(catalog, question);
  }
}

/** Has reads take the general forms for a while, and ask nothing. */
function giveUp(catalog: Catalog, { tables, functions }: Question): void {
  for (const table of tables) catalog.keep(UNANSWERED, table, true);
  for (const name of functions) catalog.keep(SET_RETURNING, { schema: undefined, name }, true);
}

function withoutAnswers(row: Row): Row {
  const { [ANSWERS.tables]: _tables, [ANSWERS.functions]: _functions, ...rest } = row;
  return rest;
}
