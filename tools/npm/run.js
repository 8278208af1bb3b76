"use strict";
const { once } = require("node:events");
const { mkdtemp, rm, writeFile } = require("node:fs/promises");
const { tmpdir } = require("node:os");
const { join } = require("node:path");
const { createInterface } = require("node:readline");
const { spawnAuthlab } = require("./binary.js");

/** The options whose flags are not simply their names. @type {Record<string, string>} */
const flagNames = {
  algorithm: "alg",
  faults: "fault",
  allowHosts: "allow-host",
  allowOrigins: "allow-origin",
  audiences: "audience",
  initialScopes: "initial-scope",
};
/** The options that only a config file can hold. */
const sectionNames = ["users", "clients", "resources", "enterprisePolicy", "clientDocuments", "toolScopes"];

/** @param {string} name */
const kebab = (name) => name.replace(/[A-Z]+/g, (capitals) => `-${capitals.toLowerCase()}`);
/** @param {object} item */
const withKebabKeys = (item) => Object.fromEntries(Object.entries(item).map(([name, value]) => [kebab(name), value]));

/** Splits options into flags and the sections of a config file. @param {import("./index").Options} options */
function translate(options) {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const defaults = { mcpPort: 0, authPort: 0, consolePort: 0, ...(!options.db && { ephemeral: true }) };
  const flags = ["--alg=ES256"];
  /** @type {Record<string, unknown>} */
  const sections = {};
  for (const [name, value] of Object.entries({ ...defaults, ...Object.fromEntries(given) })) {
    // In the file, because other users can read a command line.
    if (name === "upstreamHeaders") sections["upstream-header"] = value;
    else if (!sectionNames.includes(name)) flags.push(...[value].flat().map((one) => `--${flagNames[name] ?? kebab(name)}=${one}`));
    else sections[kebab(name)] = Array.isArray(value) && name !== "clientDocuments" ? value.map(withKebabKeys) : value;
  }
  return { flags, sections };
}

/** Runs authlab, and returns its ready line and a way to stop it. @param {import("./index").Options} options */
exports.run = async function run({ command = [], ...options }) {
  if (!Array.isArray(command)) throw new TypeError('command must be an array, such as ["node", "server.js"]: no shell reads it');
  const { flags, sections } = translate(options);
  const folder = await mkdtemp(join(tmpdir(), "authlab-"));
  try {
    await writeFile(join(folder, "options.yaml"), JSON.stringify(sections, null, 1));
    const fixed = [`--config=${join(folder, "options.yaml")}`, "--log-format=json", "--quiet"];
    return await runWith(["serve", ...fixed, ...flags, ...(command.length > 0 ? ["--", ...command] : [])]);
  } finally {
    await rm(folder, { recursive: true });
  }
};

/** @param {string[]} args */
async function runWith(args) {
  // A test must not depend on the settings in its developer's shell.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^AUTHLAB_/i.test(name)));
  const program = spawnAuthlab(args, { env, stdio: ["ignore", "pipe", "pipe"] });
  const [stdout, stderr] = /** @type {import("node:net").Socket[]} */ ([program.stdout, program.stderr]);
  const closed = once(program, "close");
  let complaint = "";
  stderr.setEncoding("utf8").on("data", (text) => (complaint += text));

  const [line] = await Promise.race([once(createInterface({ input: stdout }), "line"), closed.then(() => [])]);
  if (line === undefined) {
    throw new Error(complaint.replace(/\nSee ".*--help"\.\n$/, "").trim() || `authlab ended before it was ready (${program.signalCode ?? program.exitCode})`);
  }
  process.stderr.write(complaint);
  stderr.removeAllListeners("data").on("data", (text) => process.stderr.write(text));
  // A lab that is left open does not keep a test run from ending.
  const handles = [program, stdout, stderr];
  handles.forEach((handle) => handle.unref());

  async function close() {
    if (program.kill()) handles.forEach((handle) => handle.ref());
    await closed;
  }
  return { ready: JSON.parse(line), close };
}
