// make lint runs this from the repository's root, on all JavaScript.

import js from "@eslint/js";
import unsanitized from "eslint-plugin-no-unsanitized";
import globals from "globals";

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error", "no-eval": "error" } },
  { files: ["internal/**"], languageOptions: { globals: globals.browser }, ...unsanitized.configs.recommended },
  { files: ["test/**"], languageOptions: { globals: globals.node } },
  // These hand functions to the browser.
  { files: ["test/browser/**"], languageOptions: { globals: globals.browser } },
];
