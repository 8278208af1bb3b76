// The run that docs/watch.md opens with. UPDATE=1 writes it there.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { readFile, writeFile } from "node:fs/promises";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { binary } from "../support/authlab.js";
import { useEdited } from "../support/client-mutations.js";
import { startSite } from "../support/matrix/site.js";

const PAGE = new URL("../../docs/watch.md", import.meta.url);
const SAMPLE = /(?<=```text\n).*?(?=\n```)/s;

test("the manual shows what watch prints", async (t) => {
  let child, lines, ports;
  const site = await startSite(t, {
    async front(direct) {
      child = spawn(binary, ["watch", "--console-port=0", `0=${direct.server}`, `0=${direct.issuer}`], { stdio: ["ignore", "pipe", "inherit"] });
      t.after(() => child.kill());
      lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
      let greeting = "";
      while (!greeting.includes("MCP path.")) greeting += `${(await lines.next()).value}\n`;
      const [server, issuer] = greeting.match(/http:\/\/localhost:\d+/g);
      ports = { [server]: "http://localhost:8080", [issuer]: "http://localhost:9000" };
      return { server, issuer };
    },
  });
  const onMcpHost = ({ url }) => url.pathname === "/authorize" && (url.host = new URL(site.url).host);
  await assert.rejects(useEdited(t, site, onMcpHost));

  let printed = "";
  for await (const line of lines) {
    printed += `${line}\n`;
    if (line.includes("GET /authorize")) child.kill("SIGINT");
  }
  const sample = printed.trim().replace(/http:\/\/localhost:\d+/g, (url) => ports[url]).replace(/^\d\d:\d\d:\d\d/gm, "10:00:00");
  const page = await readFile(PAGE, "utf8");
  if (process.env.UPDATE) await writeFile(PAGE, page.replace(SAMPLE, () => sample));
  // Where a line is wrapped depends on the lengths of the real ports.
  else assert.deepEqual(page.match(SAMPLE)[0].split(/\s+/), sample.split(/\s+/));
});
