import { api } from "./api.js";
import { button, h } from "./dom.js";
import { code } from "./parts.js";
import { StepView } from "./step.js";

/**
 * A walk runs all at once, on servers that are gone when it answers, and is then read a step at a time.
 * @param {Extension} extension
 */
export function extensionView({ name, flag, steps }) {
  /** @type {StepResult[]} */
  let results = [];
  const view = new StepView(steps, (index) => {
    draw(index);
    scrollTo(0, 0);
  });

  async function run() {
    /** @type {Extension} */
    const walked = await api("POST", `/extensions/${name}`);
    results = walked.results ?? [];
    draw(0);
  }

  /** @param {number} current */
  function buttons(current) {
    if (!results[current]?.ok) {
      const note = h("span", { class: "muted" }, "Every request is real, to throw-away servers that have the extension on. Your trace does not show them.");
      return [button(results[current] ? "Try again" : "Run the steps", run, { class: "primary" }), note];
    }
    if (current + 1 < steps.length) return [view.nextButton(current)];
    return [h("span", {}, h("strong", {}, "That is the whole flow."), " For a client of your own, run ", code(`authlab ${flag}`), "."), button("Run again", run, { class: "primary" })];
  }

  /** @param {number} current */
  function draw(current) {
    view.draw(current, results, buttons(current));
  }

  draw(0);
  return view.element;
}
