// Shuffles the sides of comparisons, and lets number keys and Enter answer.
const root = document.getElementById("ft-questions");
const all = (parent, selector) => [...parent.querySelectorAll(selector)];
const groups = all(root, "fieldset");
const inputsOf = (group) => all(group, ".ft-choice input");

for (const sides of all(root, ".ft-sides")) {
  // Drawn from the address and the item, so that a reload shows the same sides.
  let hash = 0;
  for (const letter of location.href + sides.innerHTML) {
    hash = Math.imul(hash ^ letter.codePointAt(0), 2654435761);
    hash ^= hash >>> 15;
  }
  if (hash < 0) sides.append(sides.firstChild);
  all(sides, ".ft-choice span").forEach((label, n) => (label.textContent = "AB"[n]));
  sides.nextSibling.value = inputsOf(sides)[0].value;
}

// On a scale of numbers, such as 0 to 5, each key is the number itself.
const keysOf = (inputs) => inputs.map((input, n) => (inputs.some((each) => /^\d$/.test(each.value)) ? input.value : String(n + 1)));
for (const group of groups) {
  const inputs = inputsOf(group);
  keysOf(inputs).forEach((key, n) => {
    if (key.length > 1 || key === inputs[n].value) return;
    const hint = inputs[n].parentNode.appendChild(document.createElement("kbd"));
    hint.textContent = key;
    hint.setAttribute("aria-hidden", true);
  });
  if (group.matches(".ft-multiple[data-required]")) {
    const check = () => inputs[0].setCustomValidity(inputs.some((each) => each.checked) ? "" : "Choose at least one.");
    group.addEventListener("change", check);
    check();
  }
}

document.addEventListener("keydown", (event) => {
  const { target, key } = event;
  const typing = target.localName === "textarea";
  const modified = event.ctrlKey || event.metaKey;
  if (event.repeat || event.altKey || event.isComposing) return;
  if (key === "Enter" && (typing ? modified : !target.matches("button,a"))) {
    event.preventDefault();
    return root.closest("form").requestSubmit();
  }
  if (typing || modified) return;
  const group = target.closest("fieldset") || groups.find((each) => !each.querySelector(":checked")) || groups[0];
  const inputs = group ? inputsOf(group) : [];
  const input = inputs[keysOf(inputs).indexOf(key)];
  if (!input) return;
  event.preventDefault();
  input.click();
  const next = input.type === "radio" && all(root, ".ft-question").find((each, n, questions) => questions[n - 1] === group);
  (next ? next.querySelector("input,textarea") : input).focus();
});
