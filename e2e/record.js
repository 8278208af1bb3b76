// Records real traffic with authlab's verdicts on it, for Go tests to replay: node record.js DIR [NAME...]
// Each DIR/{watch,exam}/NAME.jsonl has a header on its first line, and then one exchange on each line.
import assert from "node:assert/strict";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { binary, run, startAuthlab } from "./support/authlab.js";
import { CLIENT_DEFECTS, useWithGo, useWithTypeScript } from "./support/matrix/clients.js";
import { DEFECTS } from "./support/matrix/defects.js";
import { SHAPES } from "./support/matrix/shapes.js";
import { startWatchedSite } from "./support/watch.js";

const NOISE = /^(Date|Connection|Keep-Alive|Content-Length|ETag|X-Powered-By|Accept-(Encoding|Language)|Transfer-Encoding|Vary)$/i;
const typescript = (kind) => [process.execPath, join(import.meta.dirname, "support/exam-client.js"), kind];
const EXAM_CLIENTS = { go: [join(dirname(binary), "goclient")], ts1: typescript("v1"), ts2: typescript("v2") };

/** Returns every event of a trace in full. `get` calls the control API. */
async function readTrace(get) {
  await sleep(100); // A client can have its reply before the exchange is in the trace.
  return Promise.all((await get("/events")).events.map(({ id }) => get(`/events/${id}`)));
}

function headersOf(message) {
  const headers = {};
  for (const { name, value } of message.headers) if (!NOISE.test(name)) (headers[name] ??= []).push(value);
  return headers;
}

function exchangeOf({ time, method, url, request, status, response, server, step }, findings = []) {
  const members = Object.entries({
    time, method, url, request_headers: headersOf(request), request_body: request.body,
    status, headers: headersOf(response), body: response.body, server, step, findings,
  });
  return Object.fromEntries(members.filter(([, value]) => (typeof value === "object" ? Object.keys(value).length : value)));
}

async function recordWatch(t, switches, use, defect) {
  const { site, watch } = await startWatchedSite(t, switches);
  const mayFail = defect || DEFECTS[switches[0]]?.connects === false;
  await use(t, site, { defect }).catch((error) => assert.ok(mayFail, error));
  const codesOf = (event) => event.findings.map(({ code, level, party }) => ({ code, level, party }));
  const header = { watching: watch.watching.map(({ url, target }) => ({ url, target })) };
  return [header, ...(await readTrace(watch.get)).map((event) => exchangeOf(event, codesOf(event)))];
}

async function recordExam(t, [command, ...args], scenario) {
  const lab = await startAuthlab(t, "--auto-approve=alice", "--alg=ES256");
  const env = { HOME: await mkdtemp(join(tmpdir(), "authlab-")), DO_NOT_TRACK: "1" };
  t.after(() => rm(env.HOME, { recursive: true }));
  const { sitting } = await lab.control("PUT", "/exam/sitting", { id: scenario });
  const { code } = await run(command, [...args, sitting.url], { env, signal: AbortSignal.timeout(30_000) });
  assert.equal(typeof code, "number", `the client did not start, or did not end: ${code}`);
  const events = (await readTrace((path) => lab.control("GET", path))).filter((event) => event.from !== "resource");
  const { report } = await lab.control("DELETE", "/exam/sitting");
  return [{ scenario, status: report.checks[0].status }, ...events.map((event) => exchangeOf(event, event.findings))];
}

/** Returns the function that makes each recording, by its name. */
async function listRecordings() {
  const all = new Map();
  for (const name of [...Object.keys(DEFECTS), ...Object.keys(SHAPES)]) {
    const { oldTransport, registration, dpop } = SHAPES[name] ?? DEFECTS[name].settings;
    const goConnects = name in SHAPES && !oldTransport && registration !== false && dpop !== "required";
    all.set(`watch/${name}`, (t) => recordWatch(t, [name], useWithTypeScript));
    if (goConnects) all.set(`watch/${name}-go`, (t) => recordWatch(t, [name], useWithGo));
  }
  for (const defect of Object.keys(CLIENT_DEFECTS)) {
    all.set(`watch/client-${defect}`, (t) => recordWatch(t, [], useWithTypeScript, defect));
  }
  const { scenarios } = JSON.parse((await run(binary, ["exam", "--list", "--json"])).stdout);
  for (const [client, command] of Object.entries(EXAM_CLIENTS)) {
    for (const { id } of scenarios) all.set(`exam/${client}-${id}`, (t) => recordExam(t, command, id));
  }
  return all;
}

async function save(file, record) {
  const cleanups = [];
  try {
    const lines = await record({ after: (cleanup) => cleanups.push(cleanup) });
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, lines.map((line) => `${JSON.stringify(line)}\n`).join(""));
    return `${lines.length - 1} exchanges`;
  } catch (error) {
    process.exitCode = 1;
    return `failed: ${error.message}`;
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

const [directory, ...names] = process.argv.slice(2);
const recordings = await listRecordings();
const unknown = names.filter((name) => !recordings.has(name));
if (!directory || unknown.length > 0) {
  console.error(directory ? `There is no recording named ${unknown.join(", ")}.` : 'Usage: make record ARGS="DIR [NAME...]"');
  process.exit(2);
}
for (const name of names.length > 0 ? names : recordings.keys()) {
  console.log(`${name}: ${await save(join(directory, `${name}.jsonl`), recordings.get(name))}`);
}
