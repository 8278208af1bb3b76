import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { startAuthlab } from "../support/authlab.js";
import { openPage, press, see, signIn } from "../support/browser.js";
import { serve } from "../support/serve.js";

const verifier = "v".repeat(43);

async function setUp(t) {
  const [lab, page] = [await startAuthlab(t), await openPage(t)];
  const app = await serve(t, (_, response) => response.setHeader("Content-Type", "text/html").end("<!doctype html><h1>The client</h1>"));
  const redirectUri = `${app.url}/callback`;
  const authorizeUrl = (scope, extra = {}) =>
    `${lab.issuer}/authorize?${new URLSearchParams({
      response_type: "code",
      client_id: "demo",
      redirect_uri: redirectUri,
      scope,
      state: "a b+c/=",
      resource: lab.resource,
      code_challenge: createHash("sha256").update(verifier).digest("base64url"),
      code_challenge_method: "S256",
      ...extra,
    })}`;
  const answer = async () => {
    await page.waitForURL(`${redirectUri}?*`);
    return new URL(page.url()).searchParams;
  };
  const codeRequest = (code) => ({ grant_type: "authorization_code", client_id: "demo", code, code_verifier: verifier, redirect_uri: redirectUri });
  const grantedScope = async () => {
    const body = new URLSearchParams(codeRequest((await answer()).get("code")));
    return (await (await fetch(`${lab.issuer}/token`, { method: "POST", body })).json()).scope;
  };
  return { lab, page, app, authorizeUrl, answer, codeRequest, grantedScope };
}

test("a user signs in, unticks a scope, and arrives at a callback on another port", async (t) => {
  const { lab, page, app, authorizeUrl, answer, grantedScope } = await setUp(t);
  await page.goto(authorizeUrl("gifts:read gifts:write"));
  await signIn(page, "alice", "wrong");
  await see(page, "The user name or password is wrong.");
  page.problems.length = 0; // the browser logs that 401
  await signIn(page, "alice");

  for (const text of ["Demo client", "GiftGenius", lab.resource, new URL(app.url).host, "See your gift ideas"]) await see(page, text);
  await page.getByLabel("Add, change and delete").uncheck();
  await press(page, "Allow");

  assert.equal((await answer()).get("state"), "a b+c/=");
  assert.equal((await answer()).get("iss"), lab.issuer);
  assert.equal(await grantedScope(), "gifts:read");
  assert.deepEqual(page.problems, []);
});

test("a user denies; then switches user and ticks a scope that was not asked for", async (t) => {
  const { page, authorizeUrl, answer, grantedScope } = await setUp(t);
  await page.goto(authorizeUrl("gifts:read"));
  await press(page, "Continue as alice");
  await press(page, "Deny");
  assert.equal((await answer()).get("error"), "access_denied");
  assert.equal((await answer()).has("code"), false);

  await page.goto(authorizeUrl("gifts:read"));
  await see(page, "Signed in as alice");
  await press(page, "Switch user");
  await press(page, "Continue as bob");
  await see(page, "Signed in as bob");
  await page.getByLabel("Add, change and delete").check();
  await press(page, "Allow");
  assert.equal(await grantedScope(), "gifts:read gifts:write");
  assert.deepEqual(page.problems, []);
});

test("a page on another loopback origin does discovery, token and an MCP call by fetch, but cannot use the console", async (t) => {
  const { lab, page, authorizeUrl, answer, codeRequest } = await setUp(t);
  await page.goto(authorizeUrl("gifts:read"));
  await press(page, "Continue as alice");
  await press(page, "Allow");

  const seen = await page.evaluate(
    async ({ mcpUrl, consoleUrl, form }) => {
      const json = async (url, init) => (await fetch(url, init)).json();
      const call = (headers) => ({
        method: "POST",
        headers: { "Content-Type": "application/json", "Mcp-Protocol-Version": "2025-11-25", ...headers },
        body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "list_my_gifts" } }),
      });
      const challenge = (await fetch(mcpUrl, call({}))).headers.get("WWW-Authenticate");
      const resource = await json(challenge.match(/resource_metadata="([^"]+)"/)[1], { headers: { "Mcp-Protocol-Version": "2025-11-25" } });
      const server = await json(`${resource.authorization_servers[0]}/.well-known/oauth-authorization-server`);
      const tokens = await json(server.token_endpoint, { method: "POST", body: new URLSearchParams(form) });
      const reply = await json(mcpUrl, call({ Authorization: `Bearer ${tokens.access_token}` }));
      await fetch(`${consoleUrl}/api/v1/reset`, { method: "POST", mode: "no-cors" }).catch(() => {});
      return reply.result.content[0].text;
    },
    { mcpUrl: lab.mcp_url, consoleUrl: lab.console_url, form: codeRequest((await answer()).get("code")) },
  );

  assert.equal(seen, "Found 3 gifts");
  assert.equal((await lab.control("GET", "/state")).grants.length, 1, "the reset was refused");
});

test("the sign-in page cannot be framed", async (t) => {
  const { page, app, authorizeUrl } = await setUp(t);
  await page.goto(app.url);
  await page.evaluate(
    (src) => new Promise((onload) => document.body.append(Object.assign(document.createElement("iframe"), { src, onload: () => onload() }))),
    authorizeUrl("gifts:read"),
  );
  assert.equal(await page.frames()[1].getByLabel("Password").count(), 0);
  assert.match(page.problems.join(), /frame-ancestors/);
});
