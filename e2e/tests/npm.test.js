import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { callTool, run } from "../support/authlab.js";
import { env, makePackages, succeed } from "../support/npm.js";
import { serve as serveHttp } from "../support/serve.js";

const install = await makePackages();
const folder = await install("my project");
const launcher = join(folder, "node_modules/.bin/authlab");
const { start } = createRequire(join(folder, "package.json"))("authlab");
const serve = "--ephemeral --mcp-port=0 --auth-port=0 --console-port=0 --alg=ES256 --log-format=json --quiet".split(" ");

/** Starts a command that prints a JSON line with console_url. */
async function startIn(t, command, ...args) {
  const child = spawn(command, args, { cwd: folder, env, stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "exit");
  t.after(() => child.kill());
  const [line] = await once(createInterface({ input: child.stdout }), "line");
  return { child, exited, health: `${JSON.parse(line).console_url}/healthz` };
}

/** The test's timeout ends the wait for a server that stays. */
async function untilDown(t, url) {
  while (await fetch(url, { method: "HEAD" }).catch(() => false)) await setTimeout(50, null, { signal: t.signal });
}

test("the packages have no install script, and npx runs the demo", async () => {
  for (const name of ["authlab", `authlab-${process.platform}-${process.arch}`]) {
    assert.equal(JSON.parse(await readFile(join(folder, "node_modules", name, "package.json"), "utf8")).scripts, undefined);
  }
  assert.match(await succeed(folder, "npx", "authlab", "version"), /^authlab v1\.2\.3 /);
  assert.match(await succeed(folder, "npx", "authlab", "demo"), /Found 3 gifts/);
  assert.equal((await run("npx", ["authlab", "--no-such-flag"], { cwd: folder, env })).code, 2);
});

test("the launcher passes on arguments, signals and the exit code", async (t) => {
  const mistake = await run(launcher, ["two words"], { cwd: folder, env });
  assert.equal(mistake.code, 2);
  assert.match(mistake.stderr, /"two words"/);
  // authlab stops in good order on the first three. The launcher cannot catch the fourth.
  for (const [signal, exit] of Object.entries({ SIGINT: [0, null], SIGTERM: [0, null], SIGHUP: [0, null], SIGKILL: [null, "SIGKILL"] })) {
    const { child, exited, health } = await startIn(t, launcher, ...serve);
    child.kill(signal);
    assert.deepEqual(await exited, exit);
    await untilDown(t, health);
  }
});

test("ending npx ends the stack", async (t) => {
  const { child, health } = await startIn(t, "npx", "authlab", ...serve);
  assert.equal((await fetch(health)).status, 200);
  child.kill();
  await untilDown(t, health);
});

test("without the platform's package, the launcher says which file to install", async () => {
  const { code, stderr } = await run("npx", ["authlab", "version"], { cwd: await install("half", /^authlab-\d/), env });
  assert.equal(code, 1);
  assert.match(stderr, new RegExp(`^authlab: .*Install authlab-${process.platform}-${process.arch}-1\\.2\\.3\\.tgz.*\n$`));
});

test("start gives each test a lab that it can break", async (t) => {
  await using lab = await start({ consoleToken: "a-long-console-token", tokenTtl: 60, users: [{ name: "zoë", fullName: 'Zoë "Z" #1' }] });
  await using other = await start();
  const gifts = async (session) => (await session.callTool("list_my_gifts")).structuredContent.gifts.length;
  const zoe = await lab.session("zoë", "gifts:read", "gifts:write");
  await zoe.callTool("add_gift", { title: "Kite" });
  assert.equal(await gifts(zoe), 1);
  await assert.rejects((await lab.session("bob")).callTool("add_gift", { title: "Kite" }), { status: 403 });

  const claims = JSON.parse(Buffer.from((await lab.mint({ scopes: [], claims: { team: 7 } })).split(".")[1], "base64url"));
  assert.deepEqual([claims.iss, claims.aud, claims.scope ?? "", claims.team, claims.exp - claims.iat], [lab.issuer, lab.resourceId, "", 7, 60]);
  await fetch(lab.mcpUrl, { headers: { Authorization: `Bearer ${await lab.mint({ defect: "expired" })}` } });
  assert.equal((await lab.events()).at(-1).findings[0].code, "token_expired");

  const challenged = async () => (await fetch(lab.mcpUrl)).headers.has("WWW-Authenticate");
  await lab.fault("no-challenge", 1);
  assert.deepEqual([await challenged(), await challenged()], [false, true]);
  await lab.fault("no-challenge");
  await lab.clearFault("no-challenge");
  assert.equal(await challenged(), true);
  await assert.rejects(lab.fault("no-such-fault"), /no-such-fault/);

  await lab.rotateKey();
  assert.equal((await (await fetch(`${lab.issuer}/.well-known/jwks.json`)).json()).keys.filter((key) => key.alg === "ES256").length, 2);
  const elsewhere = await other.session();
  await lab.expireTokens();
  await assert.rejects(gifts(zoe), { status: 401 });
  assert.equal(await gifts(elsewhere), 3);
  await lab.reset();
  assert.equal(await gifts(await lab.session("zoë")), 0);

  await lab.close();
  await untilDown(t, lab.consoleUrl);
});

test("start guards a stdio server, and rejects with the reason for a bad option", async () => {
  const everything = fileURLToPath(import.meta.resolve("@modelcontextprotocol/server-everything/dist/index.js"));
  await using lab = await start({ command: [process.execPath, everything], toolScopes: { echo: ["talk"] } });
  await assert.rejects((await lab.session("bob")).callTool("echo", { message: "hi" }), { status: 403 });
  assert.equal((await (await lab.session("bob", "talk")).callTool("echo", { message: "hi" })).content[0].text, "Echo: hi");

  await assert.rejects(start({ algorithm: "HS256" }), /--alg.*HS256/);
  await assert.rejects(start({ noSuchOption: true }), /--no-such-option/);
});

test("a lab that is never closed ends with its process, however that ends", async (t) => {
  const script = `require("authlab").start().then((lab) => console.log(JSON.stringify({ console_url: lab.consoleUrl })));`;
  const finished = await startIn(t, process.execPath, "--eval", script);
  assert.deepEqual(await finished.exited, [0, null]);
  await untilDown(t, finished.health);

  const killed = await startIn(t, process.execPath, "--eval", `${script} setInterval(() => {}, 1000);`);
  assert.equal((await fetch(killed.health)).status, 200);
  killed.child.kill("SIGKILL");
  await untilDown(t, killed.health);
});

test("start is typed", async () => {
  const source = `import { start } from "authlab";
    await using lab = await start({ autoApprove: "alice" });
    export const token: string = await lab.token("bob", "gifts:read");
    // @ts-expect-error
    await start({ autoAprove: "alice" });`;
  await writeFile(join(folder, "typed.mts"), source);
  await succeed(folder, fileURLToPath(new URL("../node_modules/.bin/tsc", import.meta.url)), "--noEmit", "--strict", "--module", "nodenext", "typed.mts");
});

test("start takes the options of the set-ups", async (t) => {
  const { server, url } = await serveHttp(t);
  server.on("request", (request, response) => response.end(request.headers["x-api-key"]));
  await using lab = await start({
    publicUrl: "https://lab.example.com",
    allowHosts: ["authlab"],
    tokenTyp: "JWT",
    upstream: url,
    upstreamHeaders: ["X-Api-Key: plum, tree"],
    users: [{ name: "carol", claims: { orgRoles: ["admin"], level: 3 } }],
  });
  const token = await lab.token("carol");
  const [header, claims] = token.split(".", 2).map((part) => JSON.parse(Buffer.from(part, "base64url")));
  assert.partialDeepStrictEqual({ ...header, ...claims }, { typ: "JWT", iss: "https://lab.example.com", orgRoles: ["admin"], level: 3 });
  assert.equal(await (await callTool(lab.localMcpUrl, token, "echo")).text(), "plum, tree");

  await using guard = await start({ externalIssuer: url, introspectUrl: url, scopePrefix: "api://gifts/" });
  assert.match((await fetch(guard.mcpUrl)).headers.get("www-authenticate"), /scope="api:\/\/gifts\/gifts:read"/);
  await assert.rejects(start({ caCert: "missing.pem" }), /--ca-cert: open missing.pem/);
});
