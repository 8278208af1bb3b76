"use strict";

/** Returns the path of the authlab program, which is in a package of its own for each platform. */
exports.findBinary = function findBinary() {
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
};
