import { api } from "./api.js";
import { button, fill, h } from "./dom.js";
import { mistakesView } from "./mistakes.js";
import { code, facts, fold, giftCards, pageHead, rawMessage, tokenView } from "./parts.js";

/**
 * What the page remembers, also across the trip to the sign-in page.
 * @typedef {{current: number, state: object, results: StepResult[], callback?: string}} Progress
 */

/** @returns {Progress} */
const beginning = () => ({ current: 0, state: {}, results: [] });

/** @returns {Progress} */
const load = () => JSON.parse(sessionStorage.getItem("learn") ?? "null") ?? beginning();

/** @param {Progress} progress */
const save = (progress) => sessionStorage.setItem("learn", JSON.stringify(progress));

/** Takes the answer out of the address bar when the browser comes back from the authorization server. */
export function keepCallback() {
  if (location.pathname !== "/callback") return;
  save({ ...load(), callback: location.search.slice(1) });
  history.replaceState(null, "", "/#learn");
}

/** @param {Record<string, string[]> | null} headers */
function headerFields(headers) {
  return Object.entries(headers ?? {}).map(([name, values]) => ({ name, value: values.join(", ") }));
}

/** @param {Exchange} exchange */
function exchangeView(exchange) {
  return fold(
    `${exchange.method} ${exchange.url} → ${exchange.status}`,
    false,
    rawMessage(`${exchange.method} ${exchange.url}`, headerFields(exchange.request_headers), exchange.request_body),
    rawMessage(String(exchange.status), headerFields(exchange.headers), exchange.body),
  );
}

/**
 * @param {StepResult} result
 * @param {string} refusedAs how to introduce a result that is not OK
 */
function resultView(result, refusedAs) {
  return [
    h("p", { class: `notice ${result.ok ? "good" : "bad"}` }, !result.ok && h("strong", {}, refusedAs), result.said),
    result.values && facts(result.values.map((value) => [value.name, code(value.value)])),
    result.token && tokenView(result.token),
    result.gifts && giftCards(result.gifts),
    result.exchanges && h("div", { class: "wire-log" }, result.exchanges.map(exchangeView)),
  ];
}

class Tour {
  progress = load();
  stepper = h("ol", { class: "stepper card", "aria-label": "Steps" });
  panel = h("section", { class: "card step" });

  /** @param {Step[]} steps */
  constructor(steps) {
    this.steps = steps;
  }

  /** The index of the first step that is not done. */
  get reached() {
    const undone = this.steps.findIndex((_, i) => !this.progress.results[i]?.ok);
    return undone < 0 ? this.steps.length : undone;
  }

  /**
   * @param {object} extra
   * @returns {Promise<StepResult>}
   */
  send(extra) {
    return api("POST", `/learn/${this.steps[this.progress.current].name}`, { state: this.progress.state, ...extra });
  }

  /** @param {StepResult} result */
  record(result) {
    // Later steps were built on this one's old result.
    this.progress.results = [...this.progress.results.slice(0, this.progress.current), result];
    this.progress.state = result.state;
    save(this.progress);
  }

  async resume() {
    const { callback } = this.progress;
    delete this.progress.callback;
    save(this.progress);
    if (callback) this.record(await this.send({ callback }));
    this.draw();
  }

  async take() {
    const result = await this.send({});
    if (result.visit) {
      save({ ...this.progress, state: result.state });
      location.assign(result.visit);
      return;
    }
    this.record(result);
    this.draw();
  }

  /** @param {number} index */
  go(index) {
    this.progress.current = index;
    save(this.progress);
    this.draw();
    scrollTo(0, 0);
  }

  restart() {
    this.progress = beginning();
    this.go(0);
  }

  /** @param {Tweak[]} tweaks */
  tweaksView(tweaks) {
    const outcome = h("div", { class: "stack", "aria-live": "polite" });
    const rows = tweaks.map((tweak) => {
      const input = h("input", { value: tweak.example, spellcheck: "false" });
      const send = async () => {
        const result = await this.send({ tweak: tweak.name, value: input.value });
        fill(outcome, resultView(result, "Refused. "));
        // A value that turns out to be right may have spent the code, so its tokens are kept.
        if (result.ok && !this.progress.results[this.progress.current]?.ok) {
          this.record(result);
          this.draw();
        }
      };
      const submit = button("Try it", send, { "aria-label": `Try it: ${tweak.label}` });
      input.addEventListener("keydown", (event) => event.key === "Enter" && submit.click());
      return h("div", { class: "tweak" }, h("label", {}, tweak.label, input), submit);
    });
    return h("div", { class: "tweaks stack" }, h("h3", {}, "Change a value, and watch it be refused"), rows, outcome);
  }

  /** @param {StepResult | undefined} result */
  actions(result) {
    const { current } = this.progress;
    if (!result?.ok) {
      const visits = ["consent", "step-up"].includes(this.steps[current].name);
      return [button(result ? "Try again" : visits ? "Go to the authorization server" : "Run this step", () => this.take(), { class: "primary" })];
    }
    if (current + 1 < this.steps.length) return [button(`Next: ${this.steps[current + 1].title}`, () => this.go(current + 1), { class: "primary" })];
    return [
      h("strong", {}, "That is the whole flow."),
      h("a", { class: "button primary", href: "#trace" }, "See it in the trace"),
      h("a", { class: "button", href: "#learn/mistakes" }, "Now get it wrong"),
    ];
  }

  draw() {
    const { current, results } = this.progress;
    const [step, result] = [this.steps[current], results[current]];
    const hadFocus = this.panel.contains(document.activeElement) || this.stepper.contains(document.activeElement);
    const items = this.steps.map((other, i) =>
      h("li", { class: results[i]?.ok && "done" }, button(other.title, () => this.go(i), { disabled: i > this.reached, "aria-current": i === current && "step" })),
    );
    fill(this.stepper, items);
    const actions = h("div", { class: "tools" }, this.actions(result));
    fill(
      this.panel,
      h("p", { class: "muted" }, `Step ${current + 1} of ${this.steps.length}`),
      h("h2", {}, step.title),
      h("p", { class: "prose" }, step.why, " ", step.more),
      h("p", { class: "rule" }, step.rule),
      result && h("div", { class: "stack result", role: "status" }, resultView(result, "That did not work. ")),
      actions,
      step.tweaks && this.tweaksView(step.tweaks),
    );
    if (hadFocus) /** @type {HTMLElement} */ (actions.querySelector(".primary")).focus({ preventScroll: true });
  }
}

/** @param {PageContext} context */
export async function learnPage({ section }) {
  /** @type {Syllabus} */
  const syllabus = await api("GET", "/learn");
  const onMistakes = section === "mistakes";
  const tabs = h(
    "nav",
    { class: "tabs", "aria-label": "Learn" },
    h("a", { href: "#learn", "aria-current": !onMistakes && "page" }, "The flow"),
    h("a", { href: "#learn/mistakes", "aria-current": onMistakes && "page" }, "Seven mistakes"),
  );
  if (onMistakes) {
    const lead = "Each lesson makes its mistake on throw-away servers, then sends the same request to a correct one.";
    return h("div", { class: "stack" }, pageHead("Learn", lead, tabs), mistakesView(syllabus.mistakes));
  }
  const lead = "Be the client, one step at a time. Every request is real.";
  if (syllabus.unavailable) return h("div", { class: "stack" }, pageHead("Learn", lead, tabs), h("p", { class: "notice warn" }, syllabus.unavailable));
  const tour = new Tour(syllabus.steps);
  await tour.resume();
  return h("div", { class: "stack" }, pageHead("Learn", lead, button("Start over", () => tour.restart()), tabs), h("div", { class: "tour" }, tour.stepper, tour.panel));
}
