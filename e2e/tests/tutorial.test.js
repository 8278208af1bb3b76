// Follows docs/tutorial.md: builds each step from the page, and checks the output that it shows.
import assert from "node:assert/strict";
import { test } from "node:test";
import { press, see, signIn } from "../support/browser.js";
import { notesSite, readSource } from "../support/examples.js";
import { addServer, openMCPJam, runTool } from "../support/mcpjam.js";
import { checkSample } from "../support/sample.js";

const tutorial = await readSource("docs/tutorial.md");
const example = await readSource("examples/typescript-server/server.ts");

function replaceOnce(source, old, changed) {
  assert.equal(source.split(old).length, 2, `The reader must find this exactly once:\n${old}`);
  return source.replace(old, () => changed);
}

function applyDiff(source, diff) {
  const side = (hunk, other) => `\n${hunk.replace(other, "").replace(/^./gm, "")}`;
  return diff.split(/^@@.*\n/m).slice(1).reduce((text, hunk) => replaceOnce(text, side(hunk, /^\+.*\n/gm), side(hunk, /^-.*\n/gm)), source);
}

test("each step of the tutorial gives the output shown, and the last is the example", async (t) => {
  const site = await notesSite(t);
  assert.match(tutorial, /^authlab --resource http:\/\/localhost:8080\/mcp=notes:read,notes:write$/m);
  let [source, running, reports] = ["", "", new Map()];
  for (const [, language, block] of tutorial.matchAll(/^```(ts|diff|console)\n(.*?)^```/gms)) {
    if (language === "diff") {
      source = applyDiff(source, block);
    } else if (language === "ts") {
      source = source ? replaceOnce(source, "async function route", `${block}\nasync function route`) : block;
    } else {
      if (source !== running) {
        await site.typescript(source);
        [running, reports] = [source, new Map()];
      }
      await checkSample(t, site.local(block), reports);
    }
  }
  assert.equal(running, example);
});

test("the README's sample is doctor's report on the example without its audience check", async (t) => {
  const site = await notesSite(t);
  await site.typescript(replaceOnce(example, "audience: RESOURCE_ID,", ""));
  await checkSample(t, site.local((await readSource("README.md")).match(/^```console\n(.*?)^```/ms)[1]));
});

test("MCPJam signs in to the finished server, and adds a note", async (t) => {
  const [site, page] = await Promise.all([notesSite(t), openMCPJam(t)]);
  await site.typescript(example);
  await addServer(page, "notes", site.url, { scopes: "notes:read notes:write" });
  await signIn(page, "bob");
  await press(page, "Allow");
  await see(page, "OAuth connection successful");
  await runTool(page, "add_note", { text: "Buy milk" });
  await see(page, "Added a note for bob.");
});
