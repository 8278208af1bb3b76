import assert from "node:assert/strict";
import { mkdir, mkdtemp, readdir, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after } from "node:test";
import { fileURLToPath } from "node:url";
import { run } from "./authlab.js";

/** The environment of a user with no network, who is not inside a test run. */
export const env = { ...process.env, NODE_TEST_CONTEXT: undefined, npm_config_offline: "true", npm_config_update_notifier: "false" };

/** Runs a command that must succeed, and returns its stdout. */
export async function succeed(cwd, command, ...args) {
  const { code, stdout, stderr } = await run(command, args, { cwd, env });
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

/** Makes the packages for this machine only, and returns a function that installs those that match in a new folder outside the checkout. */
export async function makePackages() {
  const root = fileURLToPath(new URL("../..", import.meta.url));
  const scratch = await mkdtemp(join(tmpdir(), "authlab-npm-"));
  after(() => rm(scratch, { recursive: true }));
  const target = (await succeed(root, "go", "env", "GOHOSTOS", "GOHOSTARCH")).trim().replace(/\s+/, "/");
  const dist = join(scratch, "dist");
  await succeed(root, "make", "npm", "VERSION=v1.2.3", `ARGS=-targets ${target} -out '${dist}'`);
  const files = await readdir(dist);
  assert.deepEqual(files, ["authlab-1.2.3.tgz", `authlab-${process.platform}-${process.arch}-1.2.3.tgz`]);

  return async function install(name, matching = /./) {
    const folder = join(scratch, name);
    await mkdir(folder);
    await writeFile(join(folder, "package.json"), "{}");
    const packages = files.filter((file) => matching.test(file)).map((file) => join(dist, file));
    await succeed(folder, "npm", "install", "--save-optional", "--offline", "--no-audit", `--cache=${join(scratch, "cache")}`, ...packages);
    // The lock file must serve a clean install too. Without a platform's package it cannot.
    if (packages.length === files.length) await succeed(folder, "npm", "ci", "--no-audit", `--cache=${join(scratch, "cache")}`);
    return folder;
  };
}
