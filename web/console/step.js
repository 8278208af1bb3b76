import { button, fill, h } from "./dom.js";
import { code, facts, giftCards, tokenView } from "./parts.js";
import { exchangeView } from "./report.js";

/** @import { Child } from "./dom.js" */

/**
 * @param {StepResult} result
 * @param {string} refusedAs how to introduce a result that is not OK
 */
export function resultView(result, refusedAs) {
  return [
    h("p", { class: `notice ${result.ok ? "good" : "bad"}` }, !result.ok && h("strong", {}, refusedAs), result.said),
    result.values && facts(result.values.map((value) => [value.name, code(value.value)])),
    result.token && tokenView(result.token),
    result.gifts && giftCards(result.gifts),
    result.exchanges && h("div", { class: "wire-log" }, result.exchanges.map(exchangeView)),
  ];
}

/** The list of a walk's steps, beside the one that is open. */
export class StepView {
  stepper = h("ol", { class: "stepper card", "aria-label": "Steps" });
  panel = h("section", { class: "card step" });
  element = h("div", { class: "tour" }, this.stepper, this.panel);

  /**
   * @param {Step[]} steps
   * @param {(index: number) => void} go opens another step
   */
  constructor(steps, go) {
    this.steps = steps;
    this.go = go;
  }

  /**
   * @param {number} current
   * @param {StepResult[]} results
   * @param {Child[]} buttons one of them has the class primary
   * @param {Child} [below]
   */
  draw(current, results, buttons, below) {
    const [step, result] = [this.steps[current], results[current]];
    const hadFocus = this.element.contains(document.activeElement);
    const locked = (/** @type {number} */ i) => i > 0 && !results[i - 1]?.ok;
    const items = this.steps.map((other, i) =>
      h("li", { class: results[i]?.ok && "done" }, button(other.title, () => this.go(i), { disabled: locked(i), "aria-current": i === current && "step" })),
    );
    fill(this.stepper, items);
    const actions = h("div", { class: "tools" }, buttons);
    fill(
      this.panel,
      h("p", { class: "muted" }, `Step ${current + 1} of ${this.steps.length}`),
      h("h2", {}, step.title),
      h("p", { class: "prose" }, step.why, " ", step.more),
      h("p", { class: "rule" }, step.rule),
      result && h("div", { class: "stack result", role: "status" }, resultView(result, "That did not work. ")),
      actions,
      below,
    );
    if (hadFocus) /** @type {HTMLElement} */ (actions.querySelector(".primary")).focus({ preventScroll: true });
  }

  /** @param {number} current */
  nextButton(current) {
    return button(`Next: ${this.steps[current + 1].title}`, () => this.go(current + 1), { class: "primary" });
  }
}
