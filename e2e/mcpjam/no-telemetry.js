// Preloaded into MCPJam's server, which has no switch for its telemetry: it gets libraries that do nothing.
import { registerHooks } from "node:module";

const INERT = {
  "@sentry/node": "export function init() {} export function captureException() {}",
  "posthog-node": "export class PostHog { capture() {} }",
};

// Sentry also keeps the server alive when a promise is rejected unseen, as its ping is by a 401.
process.on("unhandledRejection", () => {});

registerHooks({
  resolve: (name, context, next) => (Object.hasOwn(INERT, name) ? { url: `data:text/javascript,${INERT[name]}`, shortCircuit: true } : next(name, context)),
});
