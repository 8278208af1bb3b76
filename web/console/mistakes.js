import { api } from "./api.js";
import { button, fill, h } from "./dom.js";
import { card, code } from "./parts.js";

/**
 * @param {string} title
 * @param {string} tone
 * @param {Scene | undefined} scene
 */
function sceneView(title, tone, scene) {
  return scene && h("div", { class: `notice ${tone}` }, h("strong", {}, title), h("p", {}, scene.request), h("pre", { class: "raw" }, scene.reply), h("p", {}, scene.said));
}

/** @param {Lesson} lesson */
function lessonCard(lesson) {
  const outcome = h("div", { class: "stack", "aria-live": "polite" });
  const run = async () => {
    /** @type {Lesson} */
    const ran = await api("POST", `/mistakes/${lesson.number}`);
    fill(
      outcome,
      h("div", { class: "columns" }, sceneView("With the mistake", "bad", ran.broken), sceneView("Against the correct server", "good", ran.correct)),
      h("p", { class: "rule" }, "Prevented by ", code(ran.function), " in ", code(ran.file), `. ${ran.remedy}`),
    );
  };
  const start = button("Make this mistake", run, { "aria-label": `Make this mistake: ${lesson.title}` });
  return card(`${lesson.number}. ${lesson.title}`, h("div", { class: "spread" }, h("p", { class: "muted" }, lesson.mistake), start), outcome);
}

/** @param {Lesson[]} lessons */
export function mistakesView(lessons) {
  return h("div", { class: "stack lessons" }, lessons.map(lessonCard));
}
