"use strict";
const { run } = require("./run.js");
const { connect } = require("./session.js");

/**
 * @param {import("./index").Options} [options]
 * @returns {Promise<import("./index").Lab>}
 */
exports.start = async function start(options = {}) {
  const { ready, close } = await run(options);
  const headers = new Headers(options.consoleToken ? { Authorization: `Bearer ${options.consoleToken}` } : {});

  /** @param {string} method @param {string} path @param {object} [body] */
  async function control(method, path, body) {
    const response = await fetch(`${ready.console_url}/api/v1${path}`, { method, headers, body: body && JSON.stringify(body) });
    const reply = JSON.parse(await response.text());
    if (!response.ok) throw new Error(`authlab: ${reply.error_description}`);
    return reply;
  }

  /** @param {import("./index").Token} [token] */
  const mint = async ({ scopes, ...rest } = {}) => (await control("POST", "/tokens", { scope: scopes?.join(" "), ...rest })).access_token;
  /** @param {string} [user] @param {string[]} scopes */
  const token = (user, ...scopes) => mint({ user, scopes: scopes.length > 0 ? scopes : undefined });

  return {
    mcpUrl: ready.mcp_url,
    resourceId: ready.resource,
    issuer: ready.issuer,
    localMcpUrl: ready.local_mcp_url,
    localAuthUrl: ready.local_auth_url,
    consoleUrl: ready.console_url,
    token,
    mint,
    session: async (user, ...scopes) => connect(ready.local_mcp_url + new URL(ready.mcp_url).pathname, await token(user, ...scopes)),
    fault: async (name, times) => void (await control("PUT", `/faults/${encodeURIComponent(name)}`, times ? { times } : {})),
    clearFault: async (name) => void (await control("DELETE", `/faults/${encodeURIComponent(name)}`)),
    expireTokens: async () => void (await control("POST", "/tokens/expire")),
    rotateKey: async () => void (await control("POST", "/keys/rotate")),
    reset: async () => void (await control("POST", "/reset")),
    events: async () => (await control("GET", "/events")).events,
    close,
    [Symbol.asyncDispose]: close,
  };
};
