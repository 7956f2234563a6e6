import { dialect } from "../../support/database.ts";

// The kinds of table that are written. Each has its rows in `docs`.

export type Verb = "update" | "delete" | "insert";

export interface Kind {
  name: string;
  /** The columns that tell rows apart. With `org` among them, ids repeat. */
  key: ["id"] | ["org", "id"];
  isKeyless?: boolean;
  /** Whether the write goes through the view `shown`. */
  isView?: boolean;
  /** The set is keyed by `id` alone, and kept to one tenant by this column. */
  tenant?: "org" | "region";
  /** What makes the kind, for each dialect that has it. */
  setup: Partial<Record<string, string[]>>;
  /** Takes back what the setup did to other tables than `docs`. */
  undo?: string[];
  /** What a role is given for one write, where the writer is not the owner. */
  grants?(verb: Verb, role: string): string[];
}

const everywhere = (...texts: string[]) => ({ postgres: texts, mysql: texts, sqlite: texts });

export const COLUMNS = ["org", "id", "tag", "region", "owner", "state", "n", "touched", "mark"];

/** A trigger in each dialect. PostgreSQL needs a function for it. */
function trigger(when: string, table: string, bodies: Partial<Record<string, string>>): string[] {
  const [name, body] = [`${when} ${table}`.replaceAll(" ", "_"), bodies[dialect]];
  const head = `create trigger ${name} ${when} on ${table} for each row`;
  if (dialect !== "postgres") return [`${head} begin ${body}; end`];
  return [
    `create or replace function ${name}() returns trigger language plpgsql as
      $$ begin ${body}; return coalesce(new, old); end $$`,
    `${head} execute function ${name}()`,
  ];
}
const inAll = (body: string) => ({ postgres: body, mysql: body, sqlite: body });
const assigning = (column: string, value: string) => ({
  postgres: `new.${column} = ${value}`,
  mysql: `set new.${column} = ${value}`,
});

const audits = [
  ...trigger("after insert", "docs", inAll("insert into audit values (new.tag, 'insert')")),
  ...trigger("after update", "docs", inAll("insert into audit values (new.tag, 'update')")),
  ...trigger("after delete", "docs", inAll("insert into audit values (old.tag, 'delete')")),
];
const stamps = [
  ...trigger("before insert", "docs", assigning("touched", "7")),
  ...trigger("before update", "docs", assigning("touched", "old.touched + 1")),
  ...trigger(
    "before insert",
    "notes",
    assigning("seen", "(select max(touched) from docs where id = new.doc)"),
  ),
];
const RESTAMP = "update docs set touched = touched + 1 where id = new.id and new.touched = 0";
const restamps = [
  ...trigger("after insert", "docs", inAll(RESTAMP)),
  ...trigger("after update", "docs", {
    postgres: `${RESTAMP} and pg_trigger_depth() = 1`,
    sqlite: RESTAMP,
  }),
];
// The owners are emptied first, so that the rows can be cleared between writes.
const SKIPPED = "old.n = 2 and exists (select 1 from owners)";
const skips = ["before update", "before delete"].flatMap((when) =>
  trigger(when, "docs", {
    postgres: `if ${SKIPPED} then return null; end if`,
    sqlite: `select raise(ignore) where ${SKIPPED}`,
  }),
);

const news = COLUMNS.map((name) => `new.${name}`);
function views(where: string) {
  const view = `create view shown as select * from docs ${where}`;
  const sqlite = [
    `create trigger put instead of insert on shown begin insert into docs values (${news}); end`,
    `create trigger change instead of update on shown begin
      update docs set (${COLUMNS}) = (${news}) where id = old.id; end`,
    "create trigger take instead of delete on shown begin delete from docs where id = old.id; end",
  ];
  return { postgres: [view], mysql: [view], sqlite: [view, ...sqlite] };
}

const grant = (what: string, tables: string[], role: string) =>
  tables.map((table) => `grant ${what} on ${table} to ${role}`);
const onlyVerb = (verb: Verb, role: string) => [
  ...grant("select", ["owners", "notes"], role),
  ...grant(verb === "update" ? "update (id, owner, state, n, mark)" : verb, ["docs"], role),
  ...grant("insert", verb === "insert" ? ["notes"] : [], role),
];

const POLICIES = {
  update: "using (n <> 3) with check (true)",
  delete: "using (n <> 3)",
  insert: "with check (n < 4)",
};

const SECURED = {
  setup: [
    "alter table docs enable row level security",
    "alter table notes enable row level security",
    "create policy reads on docs for select using (tag <> 2)",
    "create policy reads on notes for select using (true)",
    "create policy adds on notes for insert with check (doc in (select id from docs))",
  ],
  undo: [
    "alter table notes disable row level security",
    "drop policy reads on notes",
    "drop policy adds on notes",
  ],
  grants: (verb: Verb, role: string) => [
    `grant all on all tables in schema public to ${role}`,
    "drop policy if exists writes on docs",
    `create policy writes on docs for ${verb} ${POLICIES[verb]}`,
  ],
};

const ALL: Kind[] = [
  { name: "a primary key", key: ["id"], setup: everywhere() },
  { name: "a composite primary key", key: ["org", "id"], setup: everywhere() },
  {
    name: "ids that repeat between tenants",
    key: ["org", "id"],
    tenant: "org",
    setup: everywhere(),
  },
  { name: "no primary key", key: ["id"], isKeyless: true, setup: everywhere() },
  {
    name: "an indexed pair and no primary key",
    key: ["org", "id"],
    isKeyless: true,
    setup: everywhere("create index by_pair on docs (org, id)"),
  },
  { name: "a view", key: ["id"], isView: true, setup: views("") },
  {
    name: "a view that hides what is gone",
    key: ["id"],
    isView: true,
    setup: views("where state <> 'gone'"),
  },
  {
    name: "a view over a time that is set on update",
    key: ["id"],
    isView: true,
    setup: {
      mysql: [
        "alter table docs add changed timestamp(6) null on update current_timestamp(6)",
        "create view shown as select * from docs",
      ],
    },
  },
  {
    name: "before triggers",
    key: ["id"],
    setup: { postgres: stamps, mysql: stamps },
    undo: [`drop trigger before_insert_notes ${dialect === "postgres" ? "on notes" : ""}`],
  },
  {
    name: "before triggers that skip rows",
    key: ["id"],
    setup: { postgres: skips, sqlite: skips },
  },
  { name: "after triggers", key: ["id"], setup: everywhere(...audits) },
  {
    name: "after triggers that change the row",
    key: ["id"],
    setup: { postgres: restamps, sqlite: restamps },
  },
  {
    name: "rules",
    key: ["id"],
    setup: {
      postgres: ["insert", "update", "delete"].map(
        (verb) => `create rule on_${verb} as on ${verb} to docs do also
          insert into audit values (${verb === "insert" ? "new" : "old"}.tag, '${verb}')`,
      ),
    },
  },
  { name: "row security", key: ["id"], ...SECURED, setup: { postgres: SECURED.setup } },
  {
    name: "only the privileges of the plain write",
    key: ["id"],
    setup: { postgres: [], mysql: [] },
    grants: (verb, role) => [...grant("select", ["docs"], role), ...onlyVerb(verb, role)],
  },
  {
    name: "column grants that hide part of the primary key",
    key: ["org", "id"],
    tenant: "region",
    setup: { postgres: [], mysql: [] },
    grants: (verb, role) => [
      ...grant(`select (${COLUMNS.slice(1)})`, ["docs"], role),
      ...onlyVerb(verb, role),
    ],
  },
];

export const KINDS = ALL.filter(({ setup }) => setup[dialect]);
