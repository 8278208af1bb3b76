import assert from "node:assert/strict";
import { test } from "node:test";
import { notesServer } from "../recipes/notes-server.js";
import { binary, callTool, run, startAuthlab } from "../support/authlab.js";
import { connectV1 } from "../support/sdk-v1.js";
import { serve } from "../support/serve.js";

async function setUp(t) {
  const { server, url } = await serve(t);
  const resource = `${url}/mcp`;
  const lab = await startAuthlab(t, "--auto-approve=bob", `--resource=${resource}=notes:read`);
  server.on("request", notesServer(resource, lab.issuer));
  return { lab, resource };
}

test("a TypeScript SDK server with jose accepts our token for it, and refuses GiftGenius's", async (t) => {
  const { lab, resource } = await setUp(t);
  const { client, provider } = await connectV1(t, resource);
  assert.equal((await client.callTool({ name: "list_notes" })).content[0].text, "The notes of bob");

  const printed = await run(binary, ["token", `--console-port=${new URL(lab.console_url).port}`, `--resource=${resource}`]);
  assert.equal((await callTool(resource, printed.stdout.trim(), "list_notes")).status, 200);
  assert.equal((await callTool(resource, await lab.token({ claims: { scope: "notes:read" } }), "list_notes")).status, 401);
  assert.equal((await callTool(lab.mcp_url, provider.saved.tokens.access_token, "whoami")).status, 401);
});

test("doctor sends that server every defective token, and none gets in", async (t) => {
  const { resource } = await setUp(t);
  const { code, stdout } = await run(binary, ["doctor", "--json", resource]);
  const statuses = Object.fromEntries(JSON.parse(stdout).checks.map((check) => [check.id, check.status]));

  assert.equal(code, 0, stdout);
  assert.partialDeepStrictEqual(statuses, { "good-token": "pass", "alg-none": "pass", "wrong-audience": "pass", expired: "pass", cors: "warn" });
});
