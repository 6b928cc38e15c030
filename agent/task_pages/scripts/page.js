// Every page has this, ahead of the template. The template's form never leaves the page: whatever it
// submits, in whatever way, is caught and handed on. `host` is the marketplace's form, if the page is in one.
// These scripts have no backtick strings, as a marketplace might take their marks for placeholders.
const PREVIEW = "ASSIGNMENT_ID_NOT_AVAILABLE";
const RESERVED = ["assignmentId", "hitId", "turkSubmitTo", "workerId"];
const param = (name) => new URLSearchParams(location.search).get(name);
const base = (param("turkSubmitTo") || "").replace(/\/$/, "");
const assignment = host ? "embedded" : (/^https?:/.test(base) && param("assignmentId")) || PREVIEW;
const preview = assignment === PREVIEW;
const all = (root, selector) => [...root.querySelectorAll(selector)];
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const shows = (element) => element.getClientRects().length > 0;
const addButton = (place) => place.appendChild(make("p")).appendChild(make("input", { type: "submit", id: "submitButton", value: "Submit" }));
const post = host ? host.cloneNode() : make("form", { method: "post", action: base + "/mturk/externalSubmit" });
const nativeSubmit = post.submit;
let sending, prepare;

function send(data) {
  if (preview || sending) return;
  // A double click must not post twice, but a worker who comes back after an error may try again.
  sending = setTimeout(() => (sending = 0), 5000);
  if (host) {
    RESERVED.forEach((name) => data.delete(name));
    for (const field of all(host, "[type=hidden][name]:not(ft-task *)")) data.set(field.name, field.value);
  } else {
    data.set("assignmentId", assignment);
    // MTurk may refuse an empty form, and may keep only one of several values that share a name.
    if ([...data].length === 1) data.set("blank", "");
  }
  const form = document.documentElement.appendChild(post.cloneNode());
  const field = (name) => make("input", { type: "hidden", name, value: data.getAll(name).map((each) => each.name ?? each).join("|") });
  form.append(...[...new Set(data.keys())].map(field));
  nativeSubmit.call(form);
}

// Calls `finish` with the answers each time that the template in this window submits them.
function watch(win, finish) {
  const page = win.document;
  const find = (selector) => page.querySelector(selector);
  const main = () => find("crowd-form form") || (win === window && host) || find("form#mturk_form,form[name=mturk_form]") || find("form[action*=externalSubmit]") || find("form");
  // A form that goes to another site, such as a search box, is left alone.
  const ours = (form) => form === main() || !/^https?:(?!.*externalSubmit)/.test(form.getAttribute("action"));
  const item = { buttons: [], invalid: () => all(page, ":invalid").find((each) => each.form && shows(each) && ours(each.form)) };
  const read = (form, button) => {
    const data = new FormData(form);
    if (button?.name) data.append(button.name, button.value);
    return form.ftAnswers?.() || data;
  };
  const valid = (form) => form.noValidate || (item.invalid()?.reportValidity() ?? true);
  // On the Requester site the whole template is in one form, so fields outside its own still count.
  const gather = () => {
    const form = main();
    if (!form || find("crowd-form")) return;
    for (const field of all(page, "input,select,textarea,[type=submit]")) {
      if (field.form !== form && (!field.form || !field.form.getAttribute("action")) && !(host && win === window)) {
        if (!form.getAttribute("id")) form.setAttribute("id", "mturk_form");
        field.setAttribute("form", form.getAttribute("id"));
      }
    }
  };
  // Whether the worker has answered, which is so if they have changed anything or chosen between buttons.
  let touched, chosen, before;
  const controls = () => all(page, "input,select,textarea").filter((field) => !/submit|button|reset|image/.test(field.type));
  const state = () => controls().map((field) => (/radio|checkbox/.test(field.type) ? field.checked : field.value)).join();
  const isChoice = () => new Set(item.buttons.filter(shows).map((button) => button.value + button.textContent)).size > 1;
  for (const type of ["pointerdown", "keydown", "click", "input"]) {
    win.addEventListener(type, ({ target }) => {
      const pressed = item.buttons.some((button) => button.contains(target));
      if (pressed && !isChoice()) return;
      if (!touched && type.endsWith("down")) before = state();
      touched = true;
      chosen ||= pressed && type === "click";
      item.ontouch?.();
    }, true);
  }
  // Amazon's elements keep their fields out of sight.
  const isBlank = () => !chosen && (!touched || (state() === before && !win.customElements.get("crowd-form")));
  const hasDefault = () => {
    const seen = controls().filter((field) => shows(field) && !field.readOnly);
    return !seen.length || seen.some((field) => field.type === "checkbox" || (field.type === "radio" ? field.checked : field.value));
  };
  let pending;
  const settle = () => {
    const event = pending;
    pending = null;
    if (event && !event.defaultPrevented) {
      event.preventDefault();
      finish(read(event.target, event.submitter));
    }
  };
  const proto = win.HTMLFormElement.prototype;
  proto.submit = function () {
    gather();
    if (!ours(this)) nativeSubmit.call(this);
    else if (valid(this)) finish(read(this));
  };
  win.addEventListener("click", gather, true);
  win.addEventListener("submit", (event) => {
    if (event.target.localName !== "form" || !ours(event.target)) return;
    // The template's handlers go first and may refuse. One that stops the event must not let the form go.
    event.target.setAttribute("method", "dialog");
    pending = event;
    win.addEventListener("submit", settle, { once: true });
    setTimeout(settle);
  }, true);

  win.turkGetParam = (name, otherwise) => (name === "assignmentId" ? assignment : param(name) ?? otherwise);
  win.turkSetAssignmentID = () => all(page, "#assignmentId,[name=assignmentId]").forEach((field) => (field.value = assignment));
  const setAssignment = win.turkSetAssignmentID;
  page.addEventListener("DOMContentLoaded", () => {
    item.added = prepare?.(win);
    const root = find("ft-task") || page;
    item.buttons = all(root, "#submitButton,[type=submit],[form-action=submit]");
    if (!item.buttons.length) {
      item.buttons = all(root, "button,[type=button]").filter((each) => /submit/i.test(each.id + each.value + each.textContent));
    }
    item.buttons = item.buttons.filter((each) => !each.form || ours(each.form));
    const hosts = root === page ? [] : all(host, "[type=submit]:not(ft-task *)");
    if (item.buttons.length || find("crowd-form")) {
      // The marketplace's button would skip the checks on the template's own.
      hosts.forEach((button) => button.remove());
    } else if (!hosts.length) {
      item.added = addButton(root === page ? page.body : root);
      item.buttons = [item.added];
    }
    gather();
    setAssignment();
    before = state();
    if (preview && win === window) item.buttons.forEach((button) => (button.disabled = true));
    if (preview && find("#ft-preview")) find("#ft-preview").hidden = false;
    item.onready?.();
  });
  return Object.assign(item, { settle, controls, isChoice, isBlank, hasDefault, reread: () => valid(main()) && read(main()) });
}
