import type { ErrorKinds } from "../errors.ts";

/** Access denied, an unknown name, bad syntax, and what imitations of MySQL do not support. */
const REFUSALS: ReadonlySet<unknown> = new Set([
  1044, 1054, 1064, 1105, 1109, 1142, 1143, 1146, 1227, 1235, 1305, 1370,
]);

export const mysqlErrors: ErrorKinds = {
  isRefusal: ({ errno }) => REFUSALS.has(errno),
  recursedTooDeep: ({ errno }) => errno === 3636,
};
