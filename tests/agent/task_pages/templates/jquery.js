// A stand-in for as much of jQuery as the template beside it uses.
window.$ = (what) => {
  const found = typeof what === "string" ? [...document.querySelectorAll(what)] : [what];
  return Object.assign(found, {
    ready: (run) => document.addEventListener("DOMContentLoaded", () => setTimeout(run)),
    submit: (run) => found[0].addEventListener("submit", (event) => run(event) === false && event.preventDefault()),
    append: (markup) => found[0].insertAdjacentHTML("beforeend", markup),
    val: (value) => (found[0].value = value),
    text: () => found[0].textContent,
  });
};
