import { PGlite } from "@electric-sql/pglite";
import { PGLiteSocketServer } from "@electric-sql/pglite-socket";

export interface EmbeddedPostgres {
  readonly url: string;
  stop(): Promise<void>;
}

/** PostgreSQL in this process, on a loopback port that the real `pg` driver can talk to. */
export async function startEmbeddedPostgres(): Promise<EmbeddedPostgres> {
  const db = await PGlite.create();
  const { url, stop } = await serve(db);
  return { url, stop: () => stop().then(() => db.close()) };
}

/** Opens the port. Stopping closes it, and leaves the database open. */
export async function serve(db: PGlite): Promise<EmbeddedPostgres> {
  const server = new PGLiteSocketServer({ db, host: "127.0.0.1", port: 0 });
  await server.start();
  return {
    url: `postgres://postgres@${server.getServerConn()}/postgres`,
    stop: () => server.stop(),
  };
}
