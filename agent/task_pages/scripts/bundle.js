// Gives each item a frame, so that ids and scripts cannot clash, and posts their answers together.
const items = [];
let wanted, pressing;

function tell(problem) {
  const answered = items.filter((item) => item.data || (item.touched && !item.invalid()));
  items.forEach((item) => item.title.classList.toggle("ft-done", answered.includes(item)));
  document.getElementById("ft-bar").value = answered.length;
  document.getElementById("ft-count").textContent = answered.length + " of " + items.length + " answered";
  document.getElementById("ft-problem").textContent = problem || "";
}

function goTo(item) {
  item.title.scrollIntoView();
  item.frame.contentWindow.focus();
  item.invalid()?.reportValidity();
}

// Submits one item as its worker would, so that its own checks run and its scripts fill in their fields.
function press(item) {
  const page = item.frame.contentDocument;
  const buttons = item.buttons.filter((button) => !button.disabled && (shows(button) || button === item.added));
  // Between buttons that say different things, only the worker can choose.
  if (buttons.length === 1 || (buttons.length && !buttons.some((button) => button.name || button.onclick))) {
    buttons[0].click();
    item.settle();
  } else if (!item.buttons.length) {
    page.querySelector("crowd-form")?.submit?.();
  } else if (item.data) {
    const data = item.reread();
    if (!data) return;
    const live = all(page, "input:enabled:not([type=submit]),select:enabled,textarea:enabled").map((field) => field.name);
    for (const [name, value] of item.data) if (!live.includes(name) && name !== "taskAnswers") data.append(name, value);
    Object.assign(item, { data, fresh: true });
  }
}

function submitAll() {
  if (preview) return;
  wanted = pressing = true;
  const unfinished = items.find((item) => !item.fresh && (press(item), !item.fresh));
  pressing = false;
  tell(unfinished && "Item " + (items.indexOf(unfinished) + 1) + " is not finished.");
  if (unfinished) return goTo(unfinished);
  const data = new FormData();
  items.forEach((item, n) => {
    for (const [name, value] of item.data) if (!RESERVED.includes(name)) data.append("item" + (n + 1) + "." + name, value);
  });
  send(data);
}

function addItem(markup, label) {
  const title = make("h2", { textContent: label });
  const frame = make("iframe", { title: label });
  document.getElementById("ft-items").append(title, frame);
  const win = frame.contentWindow;
  // A frame that is written to has this page's address, where templates look for the assignmentId.
  const page = win.document.open();
  const item = watch(win, (data) => {
    Object.assign(item, { data, fresh: true });
    if (pressing) return;
    // A template may submit some time after its button is pressed, and the page then carries on.
    const next = [...items.slice(items.indexOf(item)), ...items].find((each) => !each.data);
    if (wanted || !next) return submitAll();
    tell();
    next.title.scrollIntoView();
    next.frame.contentWindow.focus();
  });
  items.push(Object.assign(item, { title, frame }));
  for (const type of ["input", "click", "keydown"]) {
    win.addEventListener(type, (event) => {
      if (!event.isTrusted && type !== "input") return;
      wanted = item.fresh = false;
      item.touched ||= type === "input";
      if (type === "input") tell();
      // A link must not take the item's place.
      const link = event.target.closest?.("a[href]");
      if (link && !link.target && !/^(#|javascript:|$)/i.test(link.getAttribute("href"))) link.target = "_blank";
    }, true);
  }
  item.onready = () => {
    if (item.added) item.added.parentNode.style.display = "none";
    const root = page.documentElement;
    const sizes = new win.ResizeObserver(() => {
      if (!root.offsetWidth) return;
      const height = Math.ceil(root.getBoundingClientRect().height) + win.innerHeight - root.clientHeight;
      frame.style.height = height + "px";
      // A layout that follows its window's height has none of its own, so it gets most of a screen.
      if (root.scrollHeight > height + 1) {
        sizes.disconnect();
        frame.style.height = "max(85vh," + height + "px)";
      }
    });
    sizes.observe(root);
  };
  page.write(markup);
  page.close();
}

watch(window, submitAll);
document.addEventListener("DOMContentLoaded", () => {
  const { parts, items: values, head, tail } = JSON.parse(document.getElementById("ft-bundle").textContent);
  values.forEach((own, n) => {
    addItem(head + parts.map((part, i) => part + (own[i] ?? "")).join("") + tail, "Item " + (n + 1) + " of " + values.length);
  });
  tell();
});
