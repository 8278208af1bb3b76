import { api } from "./api.js";
import { button, fill, h } from "./dom.js";
import { extensionView } from "./extension.js";
import { mistakesView } from "./mistakes.js";
import { pageHead } from "./parts.js";
import { resultView, StepView } from "./step.js";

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

class Tour {
  progress = load();

  /** @param {Step[]} steps */
  constructor(steps) {
    this.steps = steps;
    this.view = new StepView(steps, (index) => this.go(index));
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
    if (current + 1 < this.steps.length) return [this.view.nextButton(current)];
    return [
      h("strong", {}, "That is the whole flow."),
      h("a", { class: "button primary", href: "#trace" }, "See it in the trace"),
      h("a", { class: "button", href: "#learn/mistakes" }, "Now get it wrong"),
    ];
  }

  draw() {
    const { current, results } = this.progress;
    const { tweaks } = this.steps[current];
    this.view.draw(current, results, this.actions(results[current]), tweaks && this.tweaksView(tweaks));
  }
}

/** @param {PageContext} context */
export async function learnPage({ section }) {
  /** @type {Syllabus} */
  const syllabus = await api("GET", "/learn");
  const extension = syllabus.extensions.find(({ name }) => name === section);
  const open = extension || section === "mistakes" ? `#learn/${section}` : "#learn";
  const links = [["#learn", "The flow"], ["#learn/mistakes", "Seven mistakes"], ...syllabus.extensions.map(({ name, title }) => [`#learn/${name}`, title])];
  const tabs = h("nav", { class: "tabs", "aria-label": "Learn" }, links.map(([href, title]) => h("a", { href, "aria-current": href === open && "page" }, title)));
  /**
   * @param {string} lead
   * @param {HTMLElement} content
   * @param {HTMLElement} [tool]
   */
  const page = (lead, content, tool) => h("div", { class: "stack" }, pageHead("Learn", lead), h("div", { class: "spread" }, tabs, tool), content);

  if (extension) return page(extension.summary, extensionView(extension));
  if (section === "mistakes") {
    return page("Each lesson makes its mistake on throw-away servers, then sends the same request to a correct one.", mistakesView(syllabus.mistakes));
  }
  const lead = "Be the client, one step at a time. Every request is real.";
  if (syllabus.unavailable) return page(lead, h("p", { class: "notice warn" }, syllabus.unavailable));
  const tour = new Tour(syllabus.steps);
  await tour.resume();
  return page(lead, tour.view.element, button("Start over", () => tour.restart()));
}
