// Consent, instructions, practice, and then one item at a time. Each item has a frame, so that ids and
// scripts cannot clash, and the frame is made when the item is first shown, so that its timers start then.
const next = document.getElementById("submitButton");
const labelled = (list, word) => list.map((each, n) => ({ ...each, label: word + (n + 1) + " of " + list.length }));
const steps = [...labelled(task.practice.map((each) => ({ ...each, record: {} })), "Practice "), ...labelled(records.map((record, n) => ({ record, values: task.items[n] })), "Item ")];
const markupOf = ({ values }) => task.parts.map((each, n) => each + (values[n] ?? "")).join("");
let step, busy, ahead, since, wasHidden;

function tell(text, right) {
  part("problem").textContent = text || "";
  part("problem").className = right ? "ft-right" : "";
}

// The requester's styles stay inside it.
function prose(place, markup) {
  const root = make("div").attachShadow({ mode: "open" });
  root.innerHTML = "<style>img,video{max-width:100%}td,th{padding:4px 10px}</style>" + markup;
  all(root, "a[href]").forEach((link) => (link.target = "_blank"));
  place.replaceChildren(root.host);
}

function ask(markup, choices) {
  const dialog = part("dialog");
  prose(dialog, markup);
  for (const [textContent, action] of choices) {
    dialog.append(make("button", { type: "button", textContent, onclick: () => (dialog.close(), action?.()) }));
  }
  if (!dialog.open) dialog.showModal();
  dialog.scrollTop = 0;
}

async function waitFor(action) {
  if (busy) return;
  busy = true;
  const result = await action().catch((error) => tell(error.message));
  busy = false;
  return result;
}

function clock() {
  const now = performance.now();
  const key = wasHidden ? "away" : "seconds";
  if (step) step.record[key] = (step.record[key] || 0) + (now - since) / 1000;
  since = now;
  wasHidden = document.hidden;
}

function show(own, label, forward, backward) {
  clock();
  if (step) {
    step.frame.hidden = true;
    all(step.frame.contentDocument, "audio,video").forEach((each) => each.pause());
  }
  step = own;
  tell();
  part("count").textContent = label;
  part("bar").value = records.filter((each) => each.data).length;
  part("text").hidden = !!own;
  part("help").hidden = !(own && task.instructions);
  for (const [button, [textContent, onclick]] of [[next, forward], [part("back"), backward]]) {
    Object.assign(button, { textContent, onclick, hidden: !onclick, disabled: false });
  }
}

function showText(label, markup, forward, backward) {
  show(null, label, forward, backward);
  prose(part("text"), markup);
  part("text").scrollTop = 0;
  part("text").focus();
}

const decline = () => showText("", "<h2>You have not agreed to take part</h2><p>No answers are kept. " + task.leave, [], ["Back", begin]);

function begin() {
  if (!task.consent || person.consent) return go(draft.at);
  showText("Consent", task.consent, ["I agree", () => waitFor(async () => {
    person.consent = server ? await server.consent() : new Date().toISOString();
    stored(personKey, person);
    go(draft.at);
  })], ["I do not agree", decline]);
}

function go(n) {
  if (n < 0 && task.instructions) return showText("Instructions", task.instructions, ["Start", () => go(0)], []);
  draft.at = n = Math.max(n, 0);
  const own = steps[n];
  const last = n === steps.length - 1;
  show(own, own.label, [last ? "Submit" : "Next", forward], n ? ["Back", () => busy || go(n - 1)] : []);
  next.disabled = last && preview;
  if (!own.answer) stored(personKey, Object.assign(person, { ready: true }));
  steps.forEach((each, at) => {
    if (Math.abs(at - n) > 5) each.frame = each.frame?.remove();
  });
  if (!own.frame) open(own);
  own.frame.hidden = false;
  own.frame.contentWindow.focus();
  offerNext();
  const coming = new DOMParser().parseFromString(last ? "" : markupOf(steps[n + 1]), "text/html");
  ahead = all(coming, "img[src],audio[src],video[src],source[src]").map((each) => make(each.localName === "img" ? "img" : "video", { preload: "auto", src: each.getAttribute("src") }));
  save();
}

// Where the template has buttons of its own, they are the way forward.
function offerNext() {
  const { item, record } = step;
  next.hidden = !record.data && item.buttons.length > 0 && !item.added;
}

function open(own) {
  const { record } = own;
  const frame = part("items").appendChild(make("iframe", { title: own.label, allow: "autoplay" }));
  const win = frame.contentWindow;
  // A frame that is written to has this page's address, where templates look for the assignmentId.
  const page = win.document.open();
  const item = watch(win, (data) => own === step && ready && finished(data));
  let ready;
  Object.assign(own, { frame, item });
  const listen = (type, action) => win.addEventListener(type, action, true);
  item.ontouch = () => ready && (record.changed = true);
  for (const type of ["input", "change"]) {
    listen(type, () => {
      if (!ready) return;
      record.values = entered(item);
      clock();
      save();
    });
  }
  listen("paste", (event) => (record.pasted = (record.pasted || 0) + event.clipboardData.getData("text").length));
  listen("click", (event) => {
    // A link must not take the item's place.
    const link = event.target.closest?.("a[href]");
    if (link && !link.target && !/^(#|javascript:|$)/i.test(link.getAttribute("href"))) link.target = "_blank";
  });
  // Nobody should have to guess at a picture because the connection dropped.
  const failed = "A file did not load. Trying again.";
  listen("error", ({ target }) => {
    if (!target.matches?.("ft-cell *,[src^=ft-file-]")) return;
    if (own === step) tell(failed);
    win.setTimeout(() => (target.localName === "source" ? target.parentNode.load() : (target.src = target.getAttribute("src"))), 2000);
  });
  for (const type of ["load", "loadedmetadata"]) page.addEventListener(type, () => part("problem").textContent === failed && tell(), true);
  item.onready = () => {
    if (item.added) item.added.parentNode.style.display = "none";
    if (own === step) offerNext();
    ready = !record.values;
    // The template's own scripts may still be making its fields.
    if (!ready) win.setTimeout(() => {
      restore(item, record.values);
      ready = true;
    });
  };
  page.write(task.head + markupOf(own) + task.tail);
  page.close();
}

// Submits the item as its worker would, so that its own checks run and its scripts fill in their fields.
function forward() {
  const { item, record, frame } = step;
  const page = frame.contentDocument;
  if (busy) return;
  if (record.data && !record.changed) return advance();
  const buttons = item.buttons.filter((button) => !button.disabled && (shows(button) || button === item.added));
  if (buttons.length && !item.isChoice()) {
    buttons[0].click();
    item.settle();
  } else if (!item.buttons.length) {
    page.querySelector("crowd-form")?.submit?.();
  } else if (record.data) {
    // Between buttons that say different things only the worker can choose, so their last choice stands.
    const data = item.reread();
    if (!data) return;
    const live = item.controls().filter((field) => !field.disabled).map((field) => field.name);
    for (const [name, value] of record.data) if (!live.includes(name) && name !== "taskAnswers") data.append(name, value);
    return keep(data);
  }
  item.invalid()?.focus();
}

function finished(data) {
  const { item, record, answer } = step;
  if (busy) return;
  // A template that asks for consent itself, with a button to refuse.
  if (/^(no|false|0|decline)/i.test(data.get("consent")) && item.buttons.some((each) => each.name === "consent")) return decline();
  if (answer) return explain(data);
  if (record.data && !record.changed) return advance();
  if (!item.isBlank()) return keep(data);
  item.buttons.forEach((button) => (button.disabled = false));
  const asItIs = item.hasDefault() ? [["Keep it as it is", () => keep(data)]] : [];
  ask("<p>You have not answered this item.</p>", [["Answer it", () => step.frame.contentWindow.focus()], ...asItIs, ["Skip it", () => keep([], true)]]);
}

function explain(data) {
  const { item, record, field, answer, explanation } = step;
  const plain = (text) => text.toLowerCase().split("|").map((each) => each.trim()).sort().join();
  const given = plain(data.getAll(field).join("|"));
  if (record.data === given + ".") return advance();
  Object.assign(record, { data: given + ".", changed: false });
  const label = item.controls().find((each) => each.name === field && each.value === answer)?.labels?.[0];
  const name = (label?.querySelector("span") || label)?.textContent.trim() || answer;
  const right = given === plain(answer);
  tell((right ? "Right. " : "The right answer is: " + name + ". ") + explanation, right);
  offerNext();
}

function keep(data, skipped) {
  const { record } = step;
  waitFor(async () => {
    const kept = [];
    for (let [name, value] of data) {
      // A file that was sent before a reload still stands.
      if (typeof value !== "string") value = value.name ? await (server?.upload(value) ?? value.name) : record.data?.find(([old]) => old === name)?.[1] || "";
      if (!RESERVED.includes(name)) kept.push([name, value]);
    }
    return Object.assign(record, { data: kept, skipped, changed: false });
  }).then((done) => done && advance());
}

function advance() {
  if (draft.at < steps.length - 1) return go(draft.at + 1);
  clock();
  save();
  if (!records.every((each) => each.skipped)) return handIn();
  // An item that nobody can answer must not cost each person who meets it their pay.
  tell("Nothing has been answered.");
  ask("<p>You have skipped every item. If none of them can be answered, send the task as it is. " + task.leave + "</p>", [["Go back", () => step.frame.contentWindow.focus()], ["Send it as it is", handIn]]);
}

function handIn() {
  const data = new FormData();
  for (const field of answers()) data.append(...field);
  if (server) waitFor(() => server.send(data));
  else send(data);
}

part("help").onclick = () => ask(task.instructions, [["Close", () => step.frame.contentWindow.focus()]]);
part("text").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && !event.repeat && next.textContent === "Start" && event.composedPath()[0] === part("text")) next.click();
});
document.addEventListener("visibilitychange", () => step && (clock(), save()));
if (preview && part("preview")) part("preview").hidden = false;
// A marketplace may size its frame to fit this page, which then cannot take its height from the frame.
if (host) part("page").style.cssText = "position:static;height:" + Math.max(420, screen.availHeight * 0.7) + "px";
const start = () => {
  if (host) all(host, "[type=submit]").forEach((button) => button.remove());
  begin();
};
if (document.readyState === "loading") document.addEventListener("DOMContentLoaded", start);
else start();
