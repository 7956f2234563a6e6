// A short tour of the blog. Run it with `npx tsx examples/blog/main.ts`.
import * as api from "./api.ts";
import { db } from "./database.ts";

const ada = await api.signUp("Ada", "not a real hash");
const grace = await api.signUp("Grace", "nor this");
const [sql, speed] = [{ name: "sql" }, { name: "speed" }];
const joins = await api.publish(ada.id, { title: "Joins", body: "Inner first.", tags: [sql] });
await api.publish(grace.id, { title: "Indexes", body: "Add one.", tags: [sql, speed] });

const basics = await api.startSeries(ada.id, "Basics");
await api.edit(ada.id, joins.id, joins.version, {
  series: basics.id,
  footnotes: [{ text: "Then left." }],
  tags: [sql, { name: "beginners" }],
});

await api.like(grace.id, joins.id);
const question = await api.comment(grace.id, joins.id, "And lateral ones?");
await api.comment(ada.id, joins.id, "Next week.", question.id);

console.dir(await api.feed(grace.id, { tag: "sql", sort: "popular" }), { depth: null });
console.dir(await api.article(grace.id, joins.id, ["comments"]), { depth: null });
await db.destroy();
