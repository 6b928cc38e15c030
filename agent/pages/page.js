(() => {
  const query = new URLSearchParams(location.search);
  const assignment = query.get("assignmentId") || "ASSIGNMENT_ID_NOT_AVAILABLE";
  const preview = assignment === "ASSIGNMENT_ID_NOT_AVAILABLE";
  const reserved = ["assignmentId", "hitId", "turkSubmitTo", "workerId"];
  const submits = "input[type=submit], button[type=submit], button:not([type])";
  const formIn = (page) => page.querySelector("form#mturk_form, form[name=mturk_form]") || page.forms[0];
  const form = formIn(document);
  const bundle = document.getElementById("ft-bundle");
  const items = [];
  document.getElementById("ft-preview").hidden = !preview;
  if (!form || document.querySelector("crowd-form")) return;

  if (bundle) {
    const { parts, items: values, head, tail } = JSON.parse(bundle.textContent);
    values.forEach((own, n) => {
      const frame = document.createElement("iframe");
      const title = document.createElement("h2");
      const item = { frame, ready: false };
      title.textContent = frame.title = `Item ${n + 1} of ${values.length}`;
      frame.srcdoc = head + parts.map((part, i) => part + (own[i] ?? "")).join("") + tail;
      frame.addEventListener("load", () => {
        const page = frame.contentDocument;
        const fit = () => (frame.style.height = `${page.documentElement.offsetHeight + 4}px`);
        new ResizeObserver(fit).observe(page.documentElement);
        item.form = formIn(page);
        item.button = item.form.querySelector("#submitButton, input[type=submit], button[type=submit]");
        if (item.button) item.button.style.display = "none";
        // An item never leaves the page itself. Its own checks run first, and may refuse.
        item.form.submit = () => (item.ready = true);
        frame.contentWindow.addEventListener("submit", (event) => {
          item.ready ||= !event.defaultPrevented;
          event.preventDefault();
        });
      });
      form.append(title, frame);
      items.push(item);
    });
  }

  if (!form.querySelector(submits)) {
    form.insertAdjacentHTML("beforeend", '<p><input type="submit" id="submitButton" value="Submit"></p>');
  }
  form.setAttribute("method", "post");
  const host = query.get("turkSubmitTo") || "";
  if (/^https?:/.test(host)) form.setAttribute("action", `${host.replace(/\/$/, "")}/mturk/externalSubmit`);
  if (preview) form.querySelectorAll(submits).forEach((button) => (button.disabled = true));

  form.addEventListener("submit", (event) => {
    const unfinished = items.find((item) => {
      item.ready = false;
      if (item.button && !item.button.disabled) item.button.click();
      else item.form?.requestSubmit();
      return !item.ready;
    });
    if (preview || unfinished) event.preventDefault();
    unfinished?.frame.scrollIntoView();
  });

  form.addEventListener("formdata", ({ formData: data }) => {
    items.forEach((item, n) => {
      for (const [name, value] of new FormData(item.form)) {
        if (!reserved.includes(name)) data.append(`item${n + 1}.${name}`, value);
      }
    });
    // MTurk may keep only one of several values that share a name, and may refuse an empty form.
    for (const name of new Set(data.keys())) data.set(name, data.getAll(name).join("|"));
    data.set("assignmentId", assignment);
    if ([...data.keys()].length === 1) data.set("blank", "");
  });
})();
