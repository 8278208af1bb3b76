"use strict";
const { spawn } = require("node:child_process");

/** Returns the path of the authlab program, which is in a package of its own for each platform. */
function findBinary() {
  const name = `authlab-${process.platform}-${process.arch}`;
  const { version, optionalDependencies } = require(`${__dirname}/package.json`);
  if (!(name in optionalDependencies)) {
    throw new Error(`there is no package for ${process.platform} on ${process.arch}; build authlab from its source, with Go`);
  }
  const fix = `Install ${name}-${version}.tgz beside authlab, and do not omit optional dependencies.`;
  let found;
  try {
    found = require(`${name}/package.json`).version;
  } catch (cause) {
    throw new Error(`the package ${name}, which holds the program for this machine, is not installed. ${fix}`, { cause });
  }
  if (found !== version) throw new Error(`authlab is ${version}, but ${name} is ${found}. ${fix}`);
  return require.resolve(`${name}/authlab${process.platform === "win32" ? ".exe" : ""}`);
}

/**
 * Starts authlab so that it does not outlive this process. However that ends, the system closes its pipe to a shell,
 * which then stops the program. On Windows Node sees to it.
 * @param {string[]} args @param {import("node:child_process").SpawnOptions} options
 */
exports.spawnAuthlab = function spawnAuthlab(args, options) {
  const program = spawn(findBinary(), args, options);
  if (program.pid && process.platform !== "win32") {
    const keeper = spawn("/bin/sh", ["-c", `trap '' HUP INT TERM; read -r line; kill ${program.pid}`], { stdio: ["pipe", "ignore", "ignore"] });
    keeper.on("error", () => {}).unref(); // a system may have no shell
    program.on("exit", () => keeper.kill("SIGKILL"));
  }
  return program;
};
