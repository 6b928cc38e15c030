// Talks to the task server. It may be away for a while, so every call is tried until it is answered.
if (window.ftSaved && !preview) {
  // A free ngrok tunnel would otherwise answer with its warning page.
  const headers = { "ngrok-skip-browser-warning": "1" };
  const once = (path, body, keepalive) => fetch(base + path, { method: "POST", headers, body, keepalive, redirect: "manual" }).then((reply) => (isOurs(reply) && reply.status < 500 && ![408, 429].includes(reply.status) ? reply : null), () => null);
  // A tunnel that is down answers with a page of its own, which must not pass for a success or a refusal.
  const isOurs = (reply) => reply.type === "opaqueredirect" || reply.headers.has("x-finishthem");
  const refusal = async (reply) => new DOMParser().parseFromString(await reply.text(), "text/html").body.textContent;
  const call = async (path, body) => {
    let reply;
    while (!(reply = await once(path, body))) {
      tell("There is no connection just now. Your answers are safe: keep this page open, and it will try again.");
      await new Promise((done) => setTimeout(done, 2000));
    }
    tell();
    if (reply.status > 399) throw Error(await refusal(reply));
    return reply;
  };
  let timer, over;
  const flush = async () => {
    clearTimeout(timer);
    timer = 0;
    const body = JSON.stringify({ draft, fields: answers() });
    // Only a small request may outlive its page.
    const reply = await once("/draft", body, new Blob([body]).size < 6e4);
    if (over) return;
    if (!reply) server.save();
    else if (reply.type === "opaqueredirect") ask("The answers that you had given are saved, and this study has been handed in.", [["Go back to Prolific", () => location.reload()]]);
    else if ([404, 409].includes(reply.status)) tell(await refusal(reply));
  };
  addEventListener("pagehide", () => timer && flush());
  person.consent = ftSaved.consents[task.version];
  server = {
    save: () => over || (timer ||= setTimeout(flush, 2000)),
    consent: async () => (await call("/consent", task.version)).text(),
    upload: async (file) => {
      if (file.size > ftSaved.maxUpload) throw Error(file.name + " is over " + ftSaved.maxUpload / 1e6 + " MB. Choose a smaller file.");
      tell("Sending " + file.name);
      return (await call("/upload?name=" + encodeURIComponent(file.name), file)).text();
    },
    send: async (data) => {
      over = true;
      await call("/mturk/externalSubmit", new URLSearchParams([...new Set(data.keys())].map((name) => [name, data.getAll(name).join("|")]))).finally(() => (over = false));
      over = true;
      // This address now leads back to the marketplace.
      location.reload();
    },
  };
}
