"use strict";

// A tooltip needs a mouse, so a chart's readings are also shown to a finger.
function showReading(event) {
  const strip = event.target.closest(".reading");
  for (const output of document.querySelectorAll("output")) {
    output.hidden = !strip || output.parentNode !== strip.closest("figure");
    if (!output.hidden) output.textContent = strip.textContent;
  }
}
document.addEventListener("pointerover", showReading);

let version = "";

function replaceWith(fresh) {
  const main = document.querySelector("main"), next = fresh.querySelector("main");
  for (const open of main.querySelectorAll("details[open]")) {
    fresh.getElementById(open.id)?.setAttribute("open", "");
  }
  document.title = fresh.title;
  if (main.isEqualNode(next)) return;
  const focusable = "a, summary", focus = [...main.querySelectorAll(focusable)].indexOf(document.activeElement);
  main.replaceWith(next);
  next.querySelectorAll(focusable)[focus]?.focus({ preventScroll: true });
}

async function refresh() {
  // Someone who is copying a command keeps their selection.
  if (document.hidden || String(getSelection())) return;
  const offline = document.getElementById("offline");
  try {
    // Leaves out any name and password that the page was opened with, which fetch would refuse.
    const reply = await fetch(location.origin + location.pathname + location.search, {
      headers: { "If-None-Match": version },
      signal: AbortSignal.timeout(60000),
    });
    if (reply.status !== 304) {
      if (!reply.headers.has("ETag") || reply.status >= 500) throw new Error(reply.statusText);
      replaceWith(new DOMParser().parseFromString(await reply.text(), "text/html"));
      version = reply.headers.get("ETag");
    }
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
}

async function keepFresh() {
  await refresh();
  setTimeout(keepFresh, 3000);
}
if ("live" in document.body.dataset) setTimeout(keepFresh, 3000);
