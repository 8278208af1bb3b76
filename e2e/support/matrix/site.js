// A site is an MCP server and its issuer, both built on software that is not ours, on free loopback ports.
import assert from "node:assert/strict";
import express from "express";
import { serve } from "../serve.js";
import { authlabIssuer } from "./authlab-issuer.js";
import { DEFECTS } from "./defects.js";
import { goServer } from "./go-sdk.js";
import { oidcIssuer } from "./oidc-issuer.js";
import { sdkIssuer } from "./sdk-issuer.js";
import { sdkServer } from "./sdk-server.js";
import { SHAPES } from "./shapes.js";

const ISSUERS = { sdk: sdkIssuer, "oidc-provider": oidcIssuer, authlab: authlabIssuer };
const SERVERS = { sdk: sdkServer, go: goServer };

/** The settings of every site. Each issuer and server adds its own as `defaults`. */
const COMMON = {
  issuer: "sdk",
  server: "sdk",
  path: "/mcp",
  tokens: "jwt",
  /** The first is needed to connect, and both to call add_note. */
  scopes: ["notes:read", "notes:write"],
  /** Both servers share one port. */
  oneOrigin: false,
  /** Given the origins that the two listen on, returns those that they publish: a proxy's, say. */
  front: async () => ({}),
};

function settingsOf(switches) {
  const given = Object.assign({}, ...switches.map(lookUp));
  const { issuer, server } = { ...COMMON, ...given };
  const defaults = { ...COMMON, ...ISSUERS[issuer].defaults, ...SERVERS[server].defaults };
  const ignored = Object.keys(given).filter((name) => !(name in defaults));
  assert.deepEqual(ignored, [], `the ${issuer} issuer and the ${server} server have no setting ${ignored}`);
  return { ...defaults, ...given };
}

function lookUp(name) {
  if (typeof name !== "string") return name;
  assert.ok(name in SHAPES || name in DEFECTS, `no shape or defect is named ${name}`);
  return SHAPES[name] ?? DEFECTS[name].settings;
}

/** Listens before any URL is published. `requests` gets "METHOD /path" for each request that arrives. */
async function listen(t, requests) {
  const app = express().use((request, _, next) => {
    requests.push(`${request.method} ${request.path}`);
    next();
  });
  return { app, url: (await serve(t, app)).url };
}

/**
 * Starts a site until the test ends. With no switch, both halves are the TypeScript SDK's, and healthy.
 * @param {...(string|object)} switches names from SHAPES and DEFECTS, or settings; a later one wins
 * @returns `url` for a client to call, `issuer`, `settings`, `direct` (the origins behind `front`), `lab` if authlab is
 * the issuer, and for the halves that run in this process `requests.server`, `requests.issuer` and the tools `called`.
 */
export async function startSite(t, ...switches) {
  const settings = settingsOf(switches);
  const [issuer, server] = [ISSUERS[settings.issuer], SERVERS[settings.server]];
  const requests = { server: [], issuer: [] };
  const serverHost = await (server.listen ?? listen)(t, requests.server);
  const issuerHost = settings.oneOrigin ? serverHost : await listen(t, requests.issuer);
  const direct = { server: serverHost.url, issuer: issuerHost.url };
  const origins = { ...direct, ...(await settings.front(direct)) };
  if (settings.oneOrigin) origins.issuer = origins.server;

  const site = { url: origins.server + settings.path, origins, direct, settings, requests, called: [] };
  Object.assign(site, await issuer.start(t, issuerHost, site));
  await server.start(serverHost, site);
  return site;
}
