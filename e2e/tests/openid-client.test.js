import assert from "node:assert/strict";
import { test } from "node:test";
import { exportJWK, generateKeyPair } from "jose";
import * as openid from "openid-client";
import { callTool, startAuthlab } from "../support/authlab.js";
import { followAuthorization } from "../support/provider.js";
import { serve } from "../support/serve.js";

const redirect_uri = "http://localhost:49152/callback";
// The second has the library verify the ID token's signature, which it otherwise leaves to TLS.
const options = { execute: [openid.allowInsecureRequests, openid.enableNonRepudiationChecks] };

async function signIn(config, lab, route = String) {
  const checks = { pkceCodeVerifier: openid.randomPKCECodeVerifier(), expectedNonce: openid.randomNonce(), expectedState: openid.randomState(), maxAge: 60 };
  const url = openid.buildAuthorizationUrl(config, {
    redirect_uri,
    scope: "openid profile email gifts:read",
    resource: lab.resource,
    nonce: checks.expectedNonce,
    state: checks.expectedState,
    max_age: "60",
    code_challenge: await openid.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: "S256",
  });
  return openid.authorizationCodeGrant(config, await followAuthorization(route(url)), checks, { resource: lab.resource });
}

for (const alg of ["RS256", "ES256", "EdDSA"]) {
  test(`openid-client signs in, refreshes, introspects and revokes with ${alg}`, async (t) => {
    const lab = await startAuthlab(t, "--auto-approve=alice", `--alg=${alg}`, "--verify=introspect");
    const config = await openid.discovery(new URL(lab.issuer), "demo-service", undefined, openid.ClientSecretBasic("demo-secret"), options);

    const tokens = await signIn(config, lab);
    assert.equal(tokens.claims().sub, "alice");
    assert.deepEqual(await openid.fetchUserInfo(config, tokens.access_token, "alice"), {
      sub: "alice",
      name: "Alice Example",
      preferred_username: "alice",
      email: "alice@example.com",
      email_verified: true,
    });
    assert.equal((await callTool(lab.mcp_url, tokens.id_token, "whoami")).status, 401, "an ID token is no access token");

    const refreshed = await openid.refreshTokenGrant(config, tokens.refresh_token);
    assert.notEqual(refreshed.refresh_token, tokens.refresh_token);
    assert.equal(refreshed.claims().auth_time, tokens.claims().auth_time);
    assert.partialDeepStrictEqual(await openid.tokenIntrospection(config, refreshed.access_token), { active: true, sub: "alice", aud: lab.resource });
    assert.equal((await callTool(lab.mcp_url, refreshed.access_token, "whoami")).status, 200);

    await openid.tokenRevocation(config, refreshed.refresh_token);
    assert.deepEqual(await openid.tokenIntrospection(config, refreshed.access_token), { active: false });
    assert.equal((await callTool(lab.mcp_url, refreshed.access_token, "whoami")).status, 401);
    await assert.rejects(openid.refreshTokenGrant(config, refreshed.refresh_token), { error: "invalid_grant" });
  });
}

for (const [where, alg] of [
  ["jwks", "Ed25519"],
  ["jwks_uri", "ES256"],
]) {
  test(`openid-client uses private_key_jwt with ${where} and ${alg}`, async (t) => {
    const lab = await startAuthlab(t, "--auto-approve=alice");
    const { publicKey, privateKey } = await generateKeyPair(alg);
    const jwks = { keys: [await exportJWK(publicKey)] };
    const keys = where === "jwks" ? jwks : (await serve(t, (_, response) => response.end(JSON.stringify(jwks)))).url;
    const metadata = {
      redirect_uris: [redirect_uri],
      grant_types: ["authorization_code", "client_credentials"],
      token_endpoint_auth_method: "private_key_jwt",
      [where]: keys,
    };
    const config = await openid.dynamicClientRegistration(new URL(lab.issuer), metadata, openid.PrivateKeyJwt(privateKey), options);

    assert.equal((await signIn(config, lab)).claims().sub, "alice");
    const own = await openid.clientCredentialsGrant(config, { resource: lab.resource });
    assert.equal((await openid.tokenIntrospection(config, own.access_token)).sub, `client:${config.clientMetadata().client_id}`);
  });
}

for (const algorithm of ["oidc", "oauth2"]) {
  test(`openid-client finds an issuer with a path by ${algorithm} discovery`, async (t) => {
    const issuer = "http://localhost:9/realms/lab";
    const lab = await startAuthlab(t, "--auto-approve=alice", "--alg=ES256", `--issuer=${issuer}`);
    // The issuer's port must be named before one is picked, so requests are pointed at the listener, as a tunnel does.
    const toListener = (url) => String(url).replace("http://localhost:9", lab.local_auth_url);
    const tunnel = { ...options, algorithm, [openid.customFetch]: (url, init) => fetch(toListener(url), init) };
    const config = await openid.discovery(new URL(issuer), "demo", undefined, openid.None(), tunnel);

    const tokens = await signIn(config, lab, toListener);
    assert.equal(tokens.claims().iss, issuer);
    assert.equal((await callTool(lab.mcp_url, tokens.access_token, "whoami")).status, 200);
  });
}
