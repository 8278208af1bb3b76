import { api } from "./api.js";
import { button, fill, h } from "./dom.js";
import { card, checklist, findingCard, pageHead, tokenView } from "./parts.js";

const DEFECTS = ["expired", "not-yet-valid", "wrong-audience", "wrong-issuer", "bad-signature", "alg-none", "unknown-key"];

/** @param {Verdict} verdict */
function verdictView(verdict) {
  const accepted = h("p", { class: "notice good" }, h("strong", {}, "Accepted. "), "Each tool then checks for the scopes that it needs.");
  return [
    card(verdict.accepted ? "The guard lets it in" : `The guard answers ${verdict.status}`, verdict.accepted ? accepted : verdict.findings.map(findingCard), checklist(verdict.checklist)),
    verdict.token && card(verdict.accepted ? "What it says" : "What it claims", tokenView(verdict.token)),
  ];
}

/** @param {PageContext} context */
export function tokenPage({ info }) {
  const input = h("textarea", { rows: "5", spellcheck: "false", autocapitalize: "none", placeholder: "eyJhbGciOi…", "aria-label": "Token" });
  const outcome = h("div", { class: "columns", "aria-live": "polite" });
  const check = async () => {
    if (input.value.trim() === "") throw new Error("Paste a token first.");
    fill(outcome, verdictView(await api("POST", "/tokens/check", { access_token: input.value })));
  };
  /** @param {string} [defect] */
  const mint = async (defect) => {
    /** @type {{access_token: string}} */
    const minted = await api("POST", "/tokens", { defect });
    input.value = minted.access_token;
    await check();
  };
  const submit = button("Check it", check, { class: "primary" });
  input.addEventListener("paste", () => setTimeout(() => submit.click()));
  const samples = [button("good", () => mint(), { class: "small" }), ...DEFECTS.map((defect) => button(defect, () => mint(defect), { class: "small" }))];
  return h(
    "div",
    { class: "stack" },
    pageHead("Token", "Paste any JWT, and the resource server's own guard says whether it accepts it, and why."),
    h("section", { class: "card" }, input, h("div", { class: "spread" }, submit, !info.external_issuer && h("div", { class: "tools" }, h("span", { class: "muted" }, "Or try one:"), samples))),
    outcome,
  );
}
