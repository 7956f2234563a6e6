import type { ErrorKinds } from "../errors.ts";

// Nearly every error of SQLite has the one code `SQLITE_ERROR`, and D1 gives no code at all. So
// these have to read the message.

const TOO_LARGE = /too ?big|too many (sql variables|arguments)|stack overflow|tree is too large/i;
const REFUSED =
  /no such (table|function|column|module)|not authorized|prohibited|syntax error|too many columns/i;

export const sqliteErrors: ErrorKinds = {
  isRefusal: ({ message }) => REFUSED.test(String(message)) || TOO_LARGE.test(String(message)),
  isTooLarge: ({ message }) => TOO_LARGE.test(String(message)),
};
