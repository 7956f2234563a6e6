import type { ErrorKinds } from "../errors.ts";

export const postgresErrors: ErrorKinds = {
  // Class 42 is for syntax and access, and 0A for features that a server lacks.
  isRefusal: ({ code }) => /^(42|0A)/.test(String(code)),
  isAfterFailure: ({ code }) => code === "25P02",
};
