// Keeps the Now page current, section by section, so that scrolling and focus survive.
import { keepOrder } from "./tables.js";

const live = document.getElementById("live");
const offline = document.getElementById("offline");
// Both chosen. A slow answer is still taken after the page has said that it is out of date.
const [LATE_MS, GIVE_UP_MS] = [5000, 20000];

async function refresh() {
  const late = setTimeout(() => (offline.hidden = false), LATE_MS);
  try {
    const reply = await fetch("/?fragment", { signal: AbortSignal.timeout(GIVE_UP_MS) });
    if (!reply.ok || reply.redirected) throw new Error(reply.statusText);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    const parts = "#banner, :is(tbody, .alarms, .tiles):not(#banner *)";
    const shown = live.querySelectorAll(parts);
    fresh.querySelectorAll(parts).forEach((part, index) => {
      keepOrder(shown[index].closest("table"), part);
      merge(shown[index], part);
    });
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
  clearTimeout(late);
}

function merge(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  const sameShape = shown.nodeType === Node.ELEMENT_NODE && shown.cloneNode().isEqualNode(fresh.cloneNode())
    && shown.childNodes.length === fresh.childNodes.length;
  if (sameShape) [...fresh.childNodes].forEach((child, index) => merge(shown.childNodes[index], child));
  else shown.replaceWith(fresh);
}

async function keepRefreshing() {
  if (!document.hidden) await refresh();
  setTimeout(keepRefreshing, 1000);
}

setTimeout(keepRefreshing, 1000);
