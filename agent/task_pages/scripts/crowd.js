// If Amazon's script for crowd-form did not load, plain controls stand in and give answers of the same shape.
prepare = (win) => {
  const page = win.document;
  const crowd = page.querySelector("crowd-form");
  if (!crowd || win.customElements.get("crowd-form")) return;
  const form = page.createElement("form");
  form.append(...crowd.childNodes);
  crowd.append(form);
  crowd.submit = () => form.requestSubmit();
  const control = (element, tag, properties, text) => {
    const field = make(tag);
    for (const { name, value } of element.attributes) {
      if (/^(name|type|value|required|disabled|checked|placeholder|min|max|step|rows|pattern|m..-length)$/.test(name)) field.setAttribute(name.replace("-", ""), value);
    }
    Object.assign(field, properties).dataset.name = element.getAttribute("name");
    const label = element.appendChild(make("label", { style: "display:block;margin:6px 0" }));
    if (/radio|checkbox/.test(field.type)) label.append(field, " ", ...(text ? [text] : [...element.childNodes].slice(0, -1)));
    else label.append(element.getAttribute("label") || "", " ", field);
    // The template's scripts look for these on the element itself.
    for (const key of text ? [] : ["value", "checked"]) {
      Object.defineProperty(element, key, { get: () => field[key], set: (value) => (field[key] = value) });
    }
    return field;
  };
  const lacking = new Set();
  for (const element of all(form, "*").filter((each) => each.localName.startsWith("crowd-"))) {
    const kind = element.localName.slice(6);
    const attribute = (name) => element.getAttribute(name) || "";
    if (kind === "input") control(element, "input");
    else if (kind === "text-area") control(element, "textarea", { value: attribute("value"), cols: 60 });
    else if (kind === "slider") control(element, "input", { type: "range" });
    else if (/^(checkbox|toggle-button)$/.test(kind)) control(element, "input", { type: "checkbox" });
    else if (kind === "radio-button") {
      // The buttons of a group exclude each other whatever their names.
      const group = all(form, "crowd-radio-group").indexOf(element.closest("crowd-radio-group"));
      control(element, "input", { type: "radio", name: group < 0 ? attribute("name") : "ft-group" + group });
    } else if (/^(image-)?classifier(-multi-select)?$/.test(kind)) {
      const several = kind.endsWith("select");
      if (attribute("src")) element.prepend(make("img", { src: attribute("src"), style: "display:block;max-width:100%" }));
      element.prepend(make("h3", { textContent: attribute("header") }));
      for (const [, , written] of attribute("categories").matchAll(/(["'])((?:\\.|.)*?)\1/g)) {
        const value = written.replace(/\\(.)/g, "$1");
        control(element, "input", { type: several ? "checkbox" : "radio", value, required: !several }, value).dataset.key = several ? "labels" : "label";
      }
    } else if (kind === "button") {
      const button = make("button", { type: attribute("form-action") || "button" });
      button.append(...element.childNodes);
      element.append(button);
      element.removeAttribute("form-action");
      element.click = () => button.click();
    } else if (attribute("name")) lacking.add(element.localName);
  }
  page.head.append(make("style", { textContent: "classification-target,short-instructions,full-instructions,short-summary,detailed-instructions,crowd-tab{display:block;margin:8px 0}" }));
  const added = form.querySelector("[type=submit]") ? null : addButton(form);
  if (lacking.size) {
    const textContent = "This task needs " + [...lacking].join(", ") + ", which did not load. Reload the page, or return the task.";
    form.prepend(make("p", { textContent, role: "alert" }));
    all(form, "[type=submit]").forEach((button) => (button.disabled = true));
    crowd.submit = () => {};
  }
  form.ftAnswers = () => {
    const answers = Object.create(null);
    for (const field of all(form, "input:enabled,select:enabled,textarea:enabled")) {
      const { name = field.name, key } = field.dataset;
      if (!field.name || RESERVED.includes(name) || /submit|button/.test(field.type)) continue;
      if (key) {
        const answer = (answers[name] ||= { [key]: key === "labels" ? [] : "" });
        if (field.checked) answer[key] = key === "labels" ? [...answer[key], field.value] : field.value;
      } else if (/radio|checkbox/.test(field.type)) answers[name] = { ...answers[name], [field.value]: field.checked };
      else if (field.multiple) answers[name] = all(field, ":checked").map((option) => option.value);
      else answers[name] = field.type === "range" ? +field.value : field.value;
    }
    const data = new FormData();
    data.set("taskAnswers", JSON.stringify([answers]));
    return data;
  };
  return added;
};
