import type { JoinKind } from "../record/level.ts";

/** The twelve ordinary join methods. A cross join is an inner join that takes no condition. */
export const JOIN_KINDS = {
  innerJoinOne: { mode: "oneOrThrow", required: true, lateral: false },
  innerJoinMany: { mode: "many", required: true, lateral: false },
  leftJoinOne: { mode: "one", required: false, lateral: false },
  leftJoinOneOrThrow: { mode: "oneOrThrow", required: false, lateral: false },
  leftJoinMany: { mode: "many", required: false, lateral: false },
  crossJoinMany: { mode: "many", required: true, lateral: false },
  innerJoinLateralOne: { mode: "oneOrThrow", required: true, lateral: true },
  innerJoinLateralMany: { mode: "many", required: true, lateral: true },
  leftJoinLateralOne: { mode: "one", required: false, lateral: true },
  leftJoinLateralOneOrThrow: { mode: "oneOrThrow", required: false, lateral: true },
  leftJoinLateralMany: { mode: "many", required: false, lateral: true },
  crossJoinLateralMany: { mode: "many", required: true, lateral: true },
} as const satisfies Record<string, JoinKind>;

export type JoinName = keyof typeof JOIN_KINDS;
