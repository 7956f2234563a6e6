import { expect, test } from "vitest";
import { createScratch, SERVERS } from "./support/servers.ts";

// CI runs the suite on both servers in a step of its own, so nothing is left out there.
const servers = Object.entries(SERVERS).filter(([, url]) => url || !process.env["CI"]);

test.for([["sqlite", "embedded"], ...servers])(
  "the suite can run on %s",
  async ([name, url], { skip }) => {
    skip(!url, `needs a server: set ${name!.toUpperCase()}_URL`);
    const scratch = await createScratch(name!);
    await expect(scratch.drop()).resolves.toBeUndefined();
  },
);
