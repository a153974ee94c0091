import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: { ...globals.browser, Plotly: "readonly" } },
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      // A missing import of one of these would otherwise find the browser's own.
      "no-restricted-globals": ["error", "name", "length", "status", "top", "event", "close", "open", "origin"],
      "prefer-const": "error",
    },
  },
];
