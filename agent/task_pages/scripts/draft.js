// What has been done so far, kept in the browser. `server` is set where the page has one that keeps it too.
const part = (name) => document.getElementById("ft-" + name);
const task = JSON.parse(part("bundle").textContent);
const draftKey = "ft-draft " + task.id + location.pathname + assignment;
const personKey = "ft-person " + task.guide + param("workerId");
let server;

// A browser may refuse storage, or be full.
function stored(key, value) {
  try {
    if (preview) return;
    if (value) localStorage.setItem(key, JSON.stringify(value));
    else return JSON.parse(localStorage.getItem(key));
  } catch {}
}
try {
  for (const key of Object.keys(localStorage)) {
    if (key.startsWith("ft-draft ") && stored(key)?.time < Date.now() - 6048e5) localStorage.removeItem(key);
  }
} catch {}

const person = stored(personKey) || {};
const draft = [stored(draftKey), window.ftSaved?.draft].filter(Boolean).sort((a, b) => b.time - a.time)[0] || { at: person.ready ? task.practice.length : -1, items: [] };
const records = task.items.map((_, n) => (draft.items[n] ||= {}));

function save() {
  draft.time = Date.now();
  stored(draftKey, draft);
  server?.save();
}

// The form to send. An item that was not finished is marked, so that it is asked again.
function answers() {
  const fields = person.consent ? [["ft.consent_version", task.version], ["ft.consent_time", person.consent]] : [];
  records.forEach(({ data, skipped, seconds = 0, away = 0, pasted = 0 }, n) => {
    const own = data && !skipped ? data : [["ft.skipped", "yes"]];
    const signs = [["ft.seconds_in_view", seconds.toFixed(1)], ["ft.seconds_away", away.toFixed(1)], ["ft.characters_pasted", String(pasted)]];
    for (const [name, value] of [...own, ...signs]) fields.push([(records.length > 1 ? "item" + (n + 1) + "." : "") + name, value]);
  });
  return fields;
}

// Hidden fields are left to the scripts that fill them, and a browser lets nobody fill in a file.
const restorable = (item) => item.controls().filter((field) => !["hidden", "file", "password"].includes(field.type));
const entered = (item) => restorable(item).map((field) => [field.name, field.value, field.multiple ? all(field, ":checked").map((each) => each.value) : field.checked]);

function restore(item, values) {
  const left = [...values];
  for (const field of restorable(item)) {
    const ticks = ["radio", "checkbox"].includes(field.type);
    const at = left.findIndex(([name, value]) => name === field.name && (!ticks || value === field.value));
    if (at < 0) continue;
    const [[, value, chosen]] = left.splice(at, 1);
    if (ticks) {
      // A click also runs the template's handlers, which may reveal the next question.
      if (field.checked !== chosen && (chosen || field.type === "checkbox")) field.click();
    } else if (field.value !== value || field.multiple) {
      field.value = value;
      if (field.multiple) all(field, "option").forEach((each) => (each.selected = chosen.includes(each.value)));
      for (const type of ["input", "change"]) field.dispatchEvent(new Event(type, { bubbles: true }));
    }
  }
}
