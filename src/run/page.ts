import { checkObject, checkPositiveInteger } from "../shared/arguments.ts";
import { UNLIMITED } from "../record/amount.ts";
import type { RecordedLevel } from "../record/level.ts";
import { resolveNow, resolveRead, runContext } from "./context.ts";
import { fetchCount } from "./execute.ts";
import { Read } from "./read.ts";

/** A numbered page of entities, and how many there are in all. */
export interface Page<T> {
  items: T[];
  total: number;
  page: number;
  perPage: number;
  pageCount: number;
}

export async function executePage(level: RecordedLevel, options: unknown): Promise<Page<unknown>> {
  const given = checkObject("the options of executePage()", options);
  const page = checkPositiveInteger("page", given["page"]);
  const perPage = checkPositiveInteger("perPage", given["perPage"]);
  const context = runContext(level, given);
  const set = resolveRead(level, "executePage");

  const offset = Math.min((page - 1) * perPage, UNLIMITED);
  const items = await new Read(set, { limit: perPage, offset, form: "lean" }).execute(context);
  const total = Number(await fetchCount(resolveNow(level), context));
  return { items, total, page, perPage, pageCount: Math.ceil(total / perPage) };
}
