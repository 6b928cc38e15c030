// A page that is one item and nothing else.
let question;
const only = watch(window, (data) => {
  question?.remove();
  if (!only.isBlank()) return send(data);
  if (preview) return;
  if (!only.hasDefault()) data.set("ft.skipped", "yes");
  question = make("p", { role: "alert", textContent: "You have not answered. ", style: "position:sticky;bottom:0;padding:12px;background:#fe9;color:#000" });
  question.append(make("button", { type: "button", textContent: "Send it as it is", onclick: () => send(data) }));
  document.body.append(question);
  only.buttons.forEach((button) => (button.disabled = false));
});
