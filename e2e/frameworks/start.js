// Starts a framework in a process of its own, with an empty environment and a new HOME, and on loopback only.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { pipeline } from "node:stream";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import express from "express";
import { sdkIssuer } from "../support/matrix/sdk-issuer.js";
import { serve } from "../support/serve.js";
import { SETUPS } from "./setups.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Returns the port that the program listened on last, since it may start other servers first. */
async function startProgram(t, program, settings) {
  const home = await mkdtemp(join(tmpdir(), "authlab-framework-"));
  const args = ["--import", here("../support/loopback-only.js"), here(`servers/${program}.js`), JSON.stringify(settings)];
  const env = { HOME: home, TMPDIR: home, DO_NOT_TRACK: "1" };
  const child = spawn(process.execPath, args, { cwd: home, env, stdio: ["ignore", "pipe", "pipe"] });
  const [exited, errors] = [once(child, "exit"), text(child.stderr)];
  t.after(async () => {
    child.kill();
    await exited;
    await rm(home, { recursive: true, force: true });
  });
  let port;
  for await (const line of createInterface({ input: child.stdout })) {
    if (line.startsWith('{"url"')) port = new URL(JSON.parse(line).url).port;
    if (line !== "ready") continue;
    setImmediate(() => child.stdout.resume());
    return port;
  }
  throw new Error(`${program} ended before it was ready: ${await errors}`);
}

/** Takes a port now, because a framework must be told its URL before it listens. Bytes are passed on unchanged. */
async function reservePort(t) {
  const server = createServer({ noDelay: true }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => void server.close());
  const forwardTo = (port) => server.on("connection", (socket) => pipeline(socket, connect({ host: "127.0.0.1", port, noDelay: true }), socket, () => {}));
  return { url: `http://127.0.0.1:${server.address().port}`, forwardTo };
}

/**
 * Starts one of SETUPS until the test ends. A framework that only verifies tokens gets the matrix's issuer.
 * @param {{front?: Function}} options `front` is as for startSite: given the origins that the server and the issuer
 * listen on, which may be one, it returns those that they publish
 * @returns `url` for a client to call, `origins`, and `direct` (the origins behind `front`)
 */
export async function startFramework(t, name, { front = async () => ({}) } = {}) {
  assert.ok(name in SETUPS, `no setup is named ${name}`);
  const { program, settings, separateIssuer, calledAs = "127.0.0.1" } = SETUPS[name];
  const [app, reserved] = [express(), await reservePort(t)];
  const direct = { server: reserved.url, issuer: separateIssuer ? (await serve(t, app)).url : reserved.url };
  const origins = { ...direct, ...(await front(direct)) };
  if (!separateIssuer) origins.issuer = origins.server;

  const site = { url: `${origins.server}/mcp`, origins, direct };
  if (separateIssuer) {
    const issuerSettings = { ...sdkIssuer.defaults, scopes: ["notes:read", "notes:write"] };
    Object.assign(site, await sdkIssuer.start(t, { app }, { ...site, settings: issuerSettings }));
  }
  const given = typeof settings === "function" ? settings(site) : settings;
  reserved.forwardTo(await startProgram(t, program, { ...site, origin: origins.server, ...given }));
  return { ...site, url: site.url.replace("127.0.0.1", calledAs) };
}
