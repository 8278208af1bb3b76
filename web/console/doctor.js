import { button, fill, h, messageOf } from "./dom.js";
import { fold, pageHead } from "./parts.js";
import { reportView } from "./report.js";

/** @typedef {{visit?: {url: string, why: string, until: string}, report?: CheckReport}} DoctorUpdate */

/** The ways to get a token, each with the fields that it takes. */
const WAYS = [
  { name: "login", label: "Sign in", fields: ["client_id", "client_secret", "callback_port", "scope"], note: "Tests the most. It registers a client at the issuer, unless you name one, and has you sign in once." },
  { name: "look", label: "Only look", fields: [], note: "Registers nothing and signs nobody in, so much goes untested unless this authlab is the issuer." },
  { name: "token", label: "Use a token", fields: ["token"], note: "Tests the server and the token, but not the issuer." },
  { name: "service", label: "Client credentials", fields: ["client_id", "client_secret", "scope"], note: "Gets a token as a service does, with no person." },
];

/**
 * The label of each control. Its key is also the command's flag, with "_" for "-".
 * @type {Record<string, string>}
 */
const LABELS = {
  url: "The server's MCP URL",
  login: WAYS[0].label,
  token: "Access token",
  client_id: "Client ID",
  client_secret: "Client secret",
  callback_port: "Callback port",
  scope: "Scopes",
  call: "Tool",
  arguments: "Arguments",
};

/**
 * @param {string} name
 * @param {Record<string, string | boolean>} attributes
 */
function field(name, attributes = {}) {
  return h("label", { class: "field", "data-field": name }, LABELS[name], h("input", { name, autocomplete: "off", spellcheck: "false", ...attributes }));
}

/**
 * Doctor's advice names flags. Where this page has a control for one, it names that instead.
 * @param {string} text
 */
function nameControls(text) {
  return text.replace(/(?:\b([Aa]dd) |\ba |(?<!\S))--([a-z-]+)(?: NAME\b)?/g, (whole, verb, flag) => {
    const name = flag.replaceAll("-", "_");
    if (!Object.hasOwn(LABELS, name)) return whole;
    return `${verb ? `${verb === "Add" ? "Use" : "use"} ` : ""}“${LABELS[name]}”`;
  });
}

/**
 * @param {CheckReport} report
 * @returns {CheckReport}
 */
function forThisPage(report) {
  return {
    ...report,
    conclusion: nameControls(report.conclusion),
    summary: nameControls(report.summary),
    checks: report.checks.map((check) => ({ ...check, detail: nameControls(check.detail), fix: nameControls(check.fix ?? "") })),
    compatibility: report.compatibility?.map((client) => ({ ...client, reason: nameControls(client.reason) })),
  };
}

/**
 * Runs the doctor, and yields each line of its reply as it comes.
 * @param {object} request
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<DoctorUpdate>}
 */
async function* examine(request, signal) {
  const response = await fetch(`${location.origin}/api/v1/doctor`, { method: "POST", body: JSON.stringify(request), signal });
  if (!response.ok || !response.body) throw new Error((await response.json()).error_description);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (rest + read.value).split("\n");
    rest = lines.pop() ?? "";
    yield* lines.map((line) => JSON.parse(line));
  }
}

/** @param {NonNullable<DoctorUpdate["visit"]>} visit */
function visitView(visit) {
  return h(
    "div",
    { class: "notice accent" },
    h("p", {}, h("strong", {}, `${visit.why}. `), `The doctor waits until ${new Date(visit.until).toLocaleTimeString()}; come back to this tab afterwards.`),
    h("p", { class: "tools" }, h("a", { class: "button primary", href: visit.url, target: "_blank", rel: "noopener noreferrer" }, `Open ${new URL(visit.url).host}`)),
  );
}

/** @param {Info} info */
function newPage(info) {
  const note = h("p", { class: "muted" });
  const outcome = h("div", { class: "stack", "aria-live": "polite" });
  const ways = WAYS.map((way, i) => h("label", { class: "inline" }, h("input", { type: "radio", name: "way", value: way.name, checked: i === 0 }), way.label));
  const wayFields = [
    field("token", { type: "password", required: true }),
    field("client_id"),
    field("client_secret", { type: "password" }),
    field("callback_port", { type: "number", min: "1", max: "65535", placeholder: "a free one" }),
    field("scope", { placeholder: "those that the server asks for" }),
  ];
  const form = h(
    "form",
    { class: "card doctor" },
    field("url", { value: info.resource, required: true, placeholder: "http://localhost:8080/mcp" }),
    h("div", { class: "tools ways", role: "radiogroup", "aria-label": "How to get a token" }, ways),
    note,
    h("div", { class: "field-row" }, wayFields),
    fold("Try a tool's scope (a broken server will run the tool)", false, h("div", { class: "field-row" }, field("call"), field("arguments", { placeholder: "JSON, such as {}" }))),
    h("div", { class: "tools" }, h("button", { class: "primary" }, "Examine")),
  );

  const chosenWay = () => WAYS.find((way) => way.name === new FormData(form).get("way")) ?? WAYS[0];
  const showWay = () => {
    const way = chosenWay();
    fill(note, way.note);
    for (const label of wayFields) {
      const input = /** @type {HTMLInputElement} */ (label.lastElementChild);
      input.disabled = label.hidden = !way.fields.includes(input.name);
      if (input.name.startsWith("client_")) input.required = way.name === "service";
    }
  };
  let running = new AbortController();
  const run = async () => {
    running.abort();
    const own = (running = new AbortController());
    const { way, callback_port, ...request } = Object.fromEntries(new FormData(form));
    const stop = h("div", { class: "spread" }, h("p", { class: "muted" }, "Examining…"), button("Stop", () => own.abort()));
    fill(outcome, stop);
    try {
      for await (const news of examine({ ...request, login: way === "login", callback_port: Number(callback_port ?? 0) }, own.signal)) {
        if (news.report) return fill(outcome, reportView(forThisPage(news.report)));
        fill(outcome, news.visit && visitView(news.visit), stop);
      }
      throw new Error("authlab stopped before the examination ended.");
    } catch (error) {
      if (own === running) fill(outcome, !own.signal.aborted && h("p", { class: "notice bad" }, nameControls(messageOf(error))));
    }
  };
  form.addEventListener("change", showWay);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    run();
  });
  showWay();
  return h("div", { class: "stack" }, pageHead("Doctor", "Tries any MCP server's authorization as a client would. Each check opens the exchanges behind it."), form, outcome);
}

/** @type {{instance: string, element: HTMLElement} | undefined} */
let kept;

/**
 * The page is kept, so that a look at the trace loses neither a run nor its report.
 * @param {PageContext} context
 */
export function doctorPage({ info }) {
  if (kept?.instance !== info.instance) kept = { instance: info.instance, element: newPage(info) };
  return kept.element;
}
