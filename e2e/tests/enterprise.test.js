import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, CrossAppAccessProvider, discoverAndRequestJwtAuthGrant, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import * as openid from "openid-client";
import { startAuthlab } from "../support/authlab.js";
import { followAuthorization } from "../support/provider.js";

const credentials = { clientId: "demo-service", clientSecret: "demo-secret" };

/** The SDK leaves the sign-in to the application. openid-client checks the ID token against the provider's keys. */
async function signIn(idpUrl) {
  const execute = [openid.allowInsecureRequests, openid.enableNonRepudiationChecks];
  const config = await openid.discovery(new URL(idpUrl), credentials.clientId, credentials.clientSecret, undefined, { execute });
  const [pkceCodeVerifier, expectedNonce] = [openid.randomPKCECodeVerifier(), openid.randomNonce()];
  const url = openid.buildAuthorizationUrl(config, {
    redirect_uri: "http://localhost:49152/callback",
    scope: "openid email",
    nonce: expectedNonce,
    code_challenge: await openid.calculatePKCECodeChallenge(pkceCodeVerifier),
    code_challenge_method: "S256",
  });
  return (await openid.authorizationCodeGrant(config, await followAuthorization(url), { pkceCodeVerifier, expectedNonce })).id_token;
}

test("client 2.6 lists alice's gifts by enterprise sign-in, and steps up with no browser", async (t) => {
  const lab = await startAuthlab(t, "--enterprise", "--auto-approve=alice");
  const idpUrl = `${lab.issuer}/idp`;
  const idToken = await signIn(idpUrl);
  const authProvider = new CrossAppAccessProvider({
    ...credentials,
    expectedIssuer: lab.issuer,
    assertion: async ({ authorizationServerUrl: audience, resourceUrl: resource, scope, fetchFn }) =>
      (await discoverAndRequestJwtAuthGrant({ ...credentials, idpUrl, idToken, audience, resource, scope, fetchFn })).jwtAuthGrant,
  });
  const client = new Client({ name: "e2e", version: "1" });
  await client.connect(new StreamableHTTPClientTransport(new URL(lab.resource), { authProvider }));
  t.after(() => client.close());

  assert.equal((await client.callTool({ name: "list_my_gifts", arguments: {} })).structuredContent.gifts.length, 3);
  assert.equal(authProvider.tokens().refresh_token, undefined);
  const events = await lab.events();
  assert.deepEqual(events.flatMap((event) => event.findings).filter((finding) => finding.level === "error"), []);
  assert.ok(!events.some((event) => event.path === "/authorize"));

  assert.equal((await client.callTool({ name: "add_gift", arguments: { title: "Kite" } })).structuredContent.gift.title, "Kite");
});
