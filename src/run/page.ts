import { checkObject, checkPositiveInteger } from "../shared/arguments.ts";
import { UNLIMITED } from "../record/amount.ts";
import type { RecordedLevel } from "../record/level.ts";
import { fetchCount } from "./execute.ts";
import { Read, resolveRead, runContext } from "./read.ts";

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
  const resolved = resolveRead(level, "executePage");

  const offset = Math.min((page - 1) * perPage, UNLIMITED);
  const items = await new Read(resolved, { limit: perPage, offset }).execute(context);
  const total = Number(await fetchCount(resolved, context));
  return { items, total, page, perPage, pageCount: Math.ceil(total / perPage) };
}
