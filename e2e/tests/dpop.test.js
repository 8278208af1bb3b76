import assert from "node:assert/strict";
import { test } from "node:test";
import * as mcp from "@modelcontextprotocol/client";
import * as openid from "openid-client";
import { callTool, startAuthlab } from "../support/authlab.js";
import { MemoryProvider, followAuthorization } from "../support/provider.js";

const start = (t, mode, ...flags) => startAuthlab(t, "--auto-approve=alice", "--alg=ES256", `--dpop=${mode}`, ...flags);
const options = { execute: [openid.allowInsecureRequests] };

/** Checks that nothing failed, and with which statuses a nonce was asked for: 400 is the issuer, 401 a resource. */
async function assertCleanRun(lab, nonceStatuses) {
  const findings = (await lab.events()).flatMap((event) => event.findings.map((finding) => ({ ...finding, status: event.status })));
  assert.deepEqual(findings.filter((finding) => finding.level === "error"), []);
  const askedWith = new Set(findings.filter((finding) => finding.code === "dpop_nonce_needed").map((finding) => finding.status));
  assert.deepEqual([...askedWith].sort(), nonceStatuses);
}

for (const [mode, alg, verify] of [
  ["optional", "RS256", "jwt"],
  ["required", "Ed25519", "introspect"],
  ["nonce", "ES256", "jwt"],
]) {
  test(`openid-client binds a code and its tokens to an ${alg} key, with --dpop ${mode}`, async (t) => {
    const lab = await start(t, mode, `--verify=${verify}`);
    const config = await openid.discovery(new URL(lab.issuer), "demo", undefined, openid.None(), options);
    const newHandle = async () => openid.getDPoPHandle(config, await openid.randomDPoPKeyPair(alg));
    const [DPoP, pkceCodeVerifier, resource] = [await newHandle(), openid.randomPKCECodeVerifier(), lab.resource];
    const jkt = await DPoP.calculateThumbprint();
    const listGifts = async (token, handle) => {
      const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "list_my_gifts", arguments: {} } });
      const headers = new Headers({ "Content-Type": "application/json", Accept: "application/json, text/event-stream" });
      const response = await openid.fetchProtectedResource(config, token, new URL(lab.mcp_url), "POST", body, headers, { DPoP: handle });
      return (await response.json()).result.structuredContent.gifts;
    };

    const url = openid.buildAuthorizationUrl(config, {
      redirect_uri: "http://localhost:49152/callback",
      scope: "openid gifts:read",
      resource,
      dpop_jkt: jkt,
      code_challenge: await openid.calculatePKCECodeChallenge(pkceCodeVerifier),
      code_challenge_method: "S256",
    });
    const first = await openid.authorizationCodeGrant(config, await followAuthorization(url), { pkceCodeVerifier }, { resource }, { DPoP });
    const tokens = await openid.refreshTokenGrant(config, first.refresh_token, { resource }, { DPoP });
    assert.equal(tokens.token_type, "dpop");
    assert.equal((await listGifts(tokens.access_token, DPoP)).length, 3);
    assert.equal((await openid.fetchUserInfo(config, tokens.access_token, "alice", { DPoP })).sub, "alice");
    const service = await openid.discovery(new URL(lab.issuer), "demo-service", "demo-secret", undefined, options);
    assert.partialDeepStrictEqual(await openid.tokenIntrospection(service, tokens.access_token), { token_type: "DPoP", cnf: { jkt } });
    await assertCleanRun(lab, mode === "nonce" ? [400, 401] : []);

    const thief = await newHandle();
    assert.equal((await callTool(lab.mcp_url, tokens.access_token, "whoami")).status, 401);
    await assert.rejects(listGifts(tokens.access_token, thief), (error) => error.cause[0].scheme === "dpop" && error.cause[0].parameters.error === "invalid_token");
    await assert.rejects(openid.refreshTokenGrant(config, tokens.refresh_token, { resource }, { DPoP: thief }), { error: "invalid_grant" });
  });
}

for (const [mode, path] of [
  ["optional", "/mcp"],
  ["required", "/api/mcp"],
  ["nonce", ""],
]) {
  test(`client 2.6 connects, steps up and refreshes with --dpop ${mode}`, async (t) => {
    const lab = await start(t, mode);
    const session = await mcp.DpopSession.create();
    const provider = Object.assign(new MemoryProvider(), { dpop: () => session });
    const newTransport = () => new mcp.StreamableHTTPClientTransport(new URL(lab.resource + path), { authProvider: provider });
    const newClient = () => new mcp.Client({ name: "e2e", version: "1" });
    const first = newTransport();
    await assert.rejects(newClient().connect(first), mcp.UnauthorizedError);
    await first.finishAuth(provider.answers.at(-1));

    const [client, transport] = [newClient(), newTransport()];
    await client.connect(transport);
    t.after(() => client.close());
    const call = async (name, args = {}) => (await client.callTool({ name, arguments: args })).structuredContent;
    assert.equal((await call("list_my_gifts")).gifts.length, 3);
    assert.equal(provider.saved.tokens.token_type, "DPoP");
    await assertCleanRun(lab, mode === "nonce" ? [400] : []); // the MCP server's nonce came with its first 401

    await assert.rejects(call("add_gift", { title: "Kite" }), mcp.UnauthorizedError);
    await transport.finishAuth(provider.answers.at(-1));
    await call("add_gift", { title: "Kite" });
    await lab.control("POST", "/tokens/expire");
    assert.equal((await call("list_my_gifts")).gifts.length, 4);
    assert.equal(provider.answers.length, 2, "the bound refresh token spared a third authorization");
  });
}
