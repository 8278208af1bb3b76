import { stripTypeScriptTypes } from "node:module";
import js from "@eslint/js";
import globals from "globals";

// Paths are from the repository's root, where "make lint-js" runs.
export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error", "no-var": "error" } },
  {
    files: ["web/**/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property, message: "A client's text must stay text: use h()." })),
      ],
    },
  },
  { files: ["tools/npm/*.js"], languageOptions: { sourceType: "commonjs", globals: globals.node } },
  // ESLint reads the TypeScript example as Node does, with its types replaced by spaces.
  {
    files: ["examples/**/*.ts"],
    languageOptions: { globals: globals.node },
    processor: { preprocess: (text) => [stripTypeScriptTypes(text)], postprocess: (messages) => messages.flat() },
  },
  // The tests also hold functions that run in the browser.
  { files: ["e2e/**/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
