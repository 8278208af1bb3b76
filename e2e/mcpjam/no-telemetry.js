// Preloaded into MCPJam's server, which has no switch for its telemetry: it gets libraries that do nothing.
import { registerHooks } from "node:module";

const INERT = {
  "@sentry/node": "export function init() {} export function captureException() {}",
  "posthog-node": "export class PostHog { capture() {} }",
};

registerHooks({
  resolve: (name, context, next) => (Object.hasOwn(INERT, name) ? { url: `data:text/javascript,${INERT[name]}`, shortCircuit: true } : next(name, context)),
});
