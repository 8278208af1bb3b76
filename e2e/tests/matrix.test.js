// The matrix is the yardstick for doctor and watch, so real clients first show that it is what it claims to be.
import assert from "node:assert/strict";
import { test } from "node:test";
import { rpc } from "../support/authlab.js";
import { openPage } from "../support/browser.js";
import { CLIENT_DEFECTS, useWithGo, useWithTypeScript } from "../support/matrix/clients.js";
import { DEFECTS } from "../support/matrix/defects.js";
import { SHAPES } from "../support/matrix/shapes.js";
import { startSite } from "../support/matrix/site.js";

const NOTES = "The notes of alice";
const NOT_FOR_GO = ["old-sse", "pre-registered", "dpop-required"];
const COMBINATIONS = [
  ["oidc-provider", "opaque"],
  ["oidc-provider", "pre-registered"],
  ["oidc-provider", "go", "opaque"],
  ["authlab", "go", "2025-06-18", "json-replies", "paged"],
];

for (const shapes of [...Object.keys(SHAPES).map((shape) => [shape]), ...COMBINATIONS]) {
  test(`real clients use a healthy site: ${shapes.join(", ")}`, async (t) => {
    const site = await startSite(t, ...shapes);
    assert.equal(await useWithTypeScript(t, site), NOTES);
    if (!shapes.some((shape) => NOT_FOR_GO.includes(shape))) assert.equal(await useWithGo(t, site), NOTES);
  });
}

test("both clients sign in on oidc-provider's pages in Chromium", async (t) => {
  const [site, page] = [await startSite(t, "oidc-provider"), await openPage(t)];
  assert.equal(await useWithTypeScript(t, site, { page }), NOTES);
  assert.equal(await useWithGo(t, site, { page }), NOTES);
});

test("the sites of one revision speak no other", async (t) => {
  for (const [shapes, agreed] of [[["2025-06-18"], "2025-06-18"], [["go", "2025-06-18"], "2025-06-18"], [["2026-07-28"], undefined]]) {
    const site = await startSite(t, "authlab", "json-replies", ...shapes);
    const hello = { protocolVersion: "2025-11-25", capabilities: {}, clientInfo: { name: "e2e", version: "1" } };
    const reply = await (await rpc(site.url, await site.lab.token({ resource: site.url }), "initialize", hello)).json();
    assert.equal(reply.result?.protocolVersion, agreed, JSON.stringify(reply));
  }
});

for (const [defect, { connects }] of Object.entries(DEFECTS)) {
  test(`${defect} ${connects ? "goes unnoticed by" : "stops"} a real client`, async (t) => {
    const use = useWithTypeScript(t, await startSite(t, defect));
    if (connects) assert.match(await use, /^The notes of/);
    else await assert.rejects(use);
  });
}

for (const defect of Object.keys(CLIENT_DEFECTS).filter((name) => name !== "no-resource")) {
  test(`a healthy site stops a client with ${defect}`, async (t) => {
    await assert.rejects(useWithTypeScript(t, await startSite(t), { defect }));
  });
}
