// The review queue. Each key presses the button that shows it, and the page is never loaded again.
import { byId, t } from "./plots.js";
import { drawScreen, flagsOf, nameOf } from "./review-plots.js";

const STEP = 1.25; // chosen: about a third of an octave for each press
const AHEAD = 10; // more of the queue is fetched when so few records are left
const FIELDS = [...document.querySelectorAll(".adjustable")];
const REASONS = [...document.querySelectorAll("[data-action=reason]")].map((button) => button.lastChild.textContent.trim());
const [HARMLESS, REAL, ADJUSTED] = REASONS;

let item, screen, channel, zoom, pointedAt; // `screen` is null until the record of `item` is drawn
let trial = {}; // the corners and window being tried, which are not stored yet
let loading = Promise.resolve();
let latestLoad = 0;
let isSending = false;
let prefetched = {};
const done = []; // what can be undone, oldest first

const items = () => [...byId("queue").querySelectorAll("[data-record]")];
const waiting = () => items().filter((each) => !each.dataset.verdict);
const isRejected = (each) => each.verdict === "rejected";
const isDoubted = (each) => each.has_lapsed || (!each.verdict && (each.marks.peaks || each.marks.spectra));

function say(text, isWrong = false) {
  Object.assign(byId("said"), { textContent: text, className: isWrong ? "wrong" : "" });
}

async function ask(path, body) {
  const headers = { "Content-Type": "application/json", "X-CSRF-Token": byId("review").dataset.csrf };
  const reply = await fetch(`/api/${path}`, body && { method: "POST", headers, body: JSON.stringify(body) }).catch(() => null);
  const said = await reply?.json().catch(() => null);
  if (reply?.ok && said) return said;
  throw Object.assign(new Error(said?.error ?? t("No answer came. Check the connection, and try again.")), { status: reply?.status });
}

function nextWaiting() {
  const rest = waiting().filter((each) => each !== item);
  return rest.find((each) => item?.compareDocumentPosition(each) & Node.DOCUMENT_POSITION_FOLLOWING) ?? rest[0];
}

// Judged records have left the server's queue, so the offset counts only the others.
async function fetchMore() {
  const query = new URLSearchParams(location.search);
  if (query.has("record")) return;
  query.set("offset", Math.max(waiting().length - AHEAD, 0));
  const reply = await fetch(`/review?fragment&${query}`).catch(() => null);
  if (!reply?.ok || reply.redirected) return;
  const more = Object.assign(document.createElement("template"), { innerHTML: await reply.text() });
  byId("queue").append(...[...more.content.children].filter((each) => !byId(each.id)));
}

async function prepareNext() {
  if (items().length - items().indexOf(item) <= AHEAD) await fetchMore();
  const record = nextWaiting()?.dataset.record;
  if (record && record !== prefetched.record) prefetched = { record, screen: ask(`review/${record}`).catch(() => null) };
}

async function updateCount() {
  const { total } = await ask("review?limit=1");
  byId("review-count").textContent = total || "";
}

function draw() {
  const chips = screen.channels.map((each) => {
    const className = `quiet ${isRejected(each) ? "rejected" : isDoubted(each) ? "doubted" : ""}`;
    const textContent = `${each.verdict && !each.has_lapsed ? (isRejected(each) ? "✗ " : "✓ ") : ""}${nameOf(each)}`;
    return Object.assign(document.createElement("button"), { className, textContent, ariaPressed: each === channel, onclick: () => choose(each) });
  });
  byId("channels").replaceChildren(...chips);
  byId("lower-bound").hidden = !screen.channels.some((each) => each.marks.peaks === "at_least");
  const used = [...(channel.band_hz ?? ["", ""]), ...(screen.window_s ?? [0, screen.duration_s])];
  FIELDS.forEach((field, at) => {
    field.placeholder = used[at] && Number(used[at].toPrecision(3));
    if (field !== document.activeElement) field.value = trial[field.id] ?? screen.asked[field.id] ?? "";
  });
  return drawScreen(screen, channel, zoom);
}

function choose(chosen) {
  [channel, zoom] = [chosen, null];
  return draw();
}

// Draws the record with the trial's values. Only the latest request is drawn, and resolves to true.
function load(early) {
  const request = ++latestLoad;
  byId("screen").ariaBusy = "true";
  loading = (async () => {
    if (screen && Object.keys(trial).length) await new Promise((resume) => setTimeout(resume, 150)); // for further presses
    if (request !== latestLoad) return;
    const fresh = (await early) ?? (await ask(`review/${item.dataset.record}?${new URLSearchParams(trial)}`).catch((error) => error));
    if (request !== latestLoad) return;
    if (fresh instanceof Error) {
      say(fresh.message, true);
      trial = { ...screen?.trial };
      if (screen) await draw();
      byId("screen").hidden = !screen;
    } else {
      const same = screen && fresh.channels.find((each) => each.index === channel.index);
      screen = { ...fresh, trial };
      byId("heading").innerHTML = screen.heading;
      if (screen.is_trial) say(t("This is a preview. It is stored when you accept, reject or save."));
      if (parseFloat(trial.to?.replace(",", ".")) > screen.duration_s + 0.01) say(t("The record lasts {seconds} s, so the window ends there.", { seconds: Number(screen.duration_s.toFixed(2)) }), true);
      await choose(same ?? screen.channels.find(isDoubted) ?? screen.channels[0]);
    }
    if (request !== latestLoad) return;
    byId("screen").ariaBusy = null;
    byId("screen").dataset.record = item.dataset.record;
    prepareNext();
    return !(fresh instanceof Error);
  })();
  return loading;
}

function show(next) {
  item?.removeAttribute("aria-current");
  [item, screen, trial] = [next, null, {}];
  byId("why").value = "";
  [byId("screen").hidden, byId("finished").hidden] = [!item, Boolean(item)];
  if (!item) return latestLoad++;
  item.ariaCurrent = "true";
  item.scrollIntoView({ block: "nearest" });
  const early = prefetched.record === item.dataset.record ? prefetched.screen : null;
  prefetched = {};
  return load(early);
}

function adjust(values) {
  trial = { ...trial, ...values };
  for (const [name, value] of Object.entries(values)) byId(name).value = value;
  return load();
}

function moveCorner(name, factor) {
  const [high, low] = channel.band_hz ?? [0.1, screen.sample_rate / 4];
  const now = Number(byId(name).value.replace(",", ".")) || (name === "highpass" ? high : low) || 0.05;
  return adjust({ [name]: String(Number(Math.min(now * factor, 0.45 * screen.sample_rate).toPrecision(3))) });
}

function cutHere(name) {
  return pointedAt === undefined ? byId(name).select() : adjust({ [name]: pointedAt.toFixed(2) });
}

// Stores the trial and the verdict. A verdict waits for the trial's preview, and never outruns it.
async function send(action, channels, reason) {
  if (byId("screen").ariaBusy && !(await loading)) return;
  const why = byId("why").value.trim() || (screen.is_trial && action !== "reject" ? ADJUSTED : reason);
  const numbers = channels.map((each) => each.index + 1);
  const body = { ...screen.trial, why, seen: screen.seen, channel: numbers };
  const reply = await ask(`records/${item.dataset.record}/${action}`, body).catch(async (error) => {
    if (error.status === 409) await load();
    throw error;
  });
  if (reply.entries.length) done.push({ item, entries: reply.entries, verdict: item.dataset.verdict });
  const station = reply.station + (channels.length ? ` (${channels.map(nameOf).join(", ")})` : "");
  const said = { accept: t("{station}: accepted. {why}", { station, why }), reject: t("{station}: rejected. {why}", { station, why }) };
  say(said[action] ?? t("Saved."));
  updateCount();
  const isSettled = !channels.length || !screen.channels.some((each) => !numbers.includes(each.index + 1) && isDoubted(each));
  if (action === "adjust" || !isSettled || (channels.length && reply.needs_review && reply.status === "processed")) {
    [trial, byId("why").value] = [{}, ""];
    return load();
  }
  item.dataset.verdict = action;
  if (!nextWaiting()) await fetchMore();
  show(nextWaiting());
}

// Accepting the record would outrank its rejected channels, so only the others are named.
function accept() {
  const others = screen.channels.filter((each) => !isRejected(each));
  return send("accept", others.length < screen.channels.length ? others : [], HARMLESS);
}

async function undo() {
  const last = done.at(-1);
  if (!last) return say(t("There is nothing to undo on this page. Older changes are in the history."));
  while (last.entries.length) {
    await ask("undo", { number: last.entries.at(-1), why: t("Undone in the review queue") });
    last.entries.pop();
  }
  done.pop();
  last.verdict ? (last.item.dataset.verdict = last.verdict) : delete last.item.dataset.verdict;
  say(t("Undone."));
  updateCount();
  prefetched = {};
  show(last.item);
}

// Shows every stored sample around a short flagged part, or else around the channel's peak.
async function toggleZoom() {
  if (zoom) return choose(channel);
  const { x, y } = channel.acceleration;
  const peak = x[y.reduce((best, value, at) => (Math.abs(value) > Math.abs(y[best]) ? at : best), 0)];
  const [first, last] = flagsOf(screen, channel).find(({ span_s: [a, b], affects }) => affects?.length && b - a < 10)?.span_s ?? [peak, peak];
  const [shown, range] = [screen, [Math.max(first - 1.5, 0), last + 1.5]];
  const { channels } = await ask(`records/${item.dataset.record}/series?from=${range[0]}&to=${range[1]}`);
  if (shown !== screen) return;
  zoom = { range, channels };
  await draw();
}

const step = (list, from, by) => list[(list.indexOf(from) + by + list.length) % list.length];

// These work even if no record is drawn.
const ANYTIME = {
  next: () => show(item ? step(items(), item, 1) : items()[0]),
  previous: () => show(item ? step(items(), item, -1) : items().at(-1)),
  undo,
  reason: (button) => (byId("why").value = REASONS[button.dataset.keys - 1]),
  write: () => byId("why").select(),
};
const STORING = {
  accept,
  reject: () => send("reject", [], REAL),
  acceptChannel: () => send("accept", [channel], HARMLESS),
  rejectChannel: () => send("reject", [channel], REAL),
  save: () => send("adjust", [], ADJUSTED),
  undo,
};
const ACTIONS = {
  ...ANYTIME,
  ...STORING,
  channelUp: () => choose(step(screen.channels, channel, -1)),
  channelDown: () => choose(step(screen.channels, channel, 1)),
  lowerHighpass: () => moveCorner("highpass", 1 / STEP),
  raiseHighpass: () => moveCorner("highpass", STEP),
  lowerLowpass: () => moveCorner("lowpass", 1 / STEP),
  raiseLowpass: () => moveCorner("lowpass", STEP),
  startHere: () => cutHere("from"),
  endHere: () => cutHere("to"),
  automatic: () => adjust(Object.fromEntries(FIELDS.map((field) => [field.id, ""]))),
  zoom: toggleZoom,
};

async function act(button) {
  const { action } = button.dataset;
  if (isSending || !(screen || action in ANYTIME)) return;
  isSending = action in STORING;
  try {
    await ACTIONS[action](button);
  } catch (error) {
    say(error.message, true);
  }
  if (action in STORING) isSending = false;
}

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input")) return ["Enter", "Escape"].includes(event.key) && event.target.blur();
  // Shift, and not the letter's case, chooses a channel: Caps Lock must not change a verdict.
  const key = event.key.length > 1 ? event.key : event.shiftKey ? event.key.toUpperCase() : event.key.toLowerCase();
  const button = [...document.querySelectorAll("[data-keys]")].find((each) => each.dataset.keys === key);
  if (!button) return;
  event.preventDefault();
  if (!(event.repeat && button.dataset.action in STORING)) act(button);
});
byId("controls").addEventListener("click", ({ target }) => target.closest("[data-action]") && act(target.closest("[data-action]")));
byId("queue").addEventListener("click", ({ target }) => !isSending && target.closest("[data-record]") && show(target.closest("[data-record]")));
FIELDS.forEach((field) => field.addEventListener("change", () => screen && adjust({ [field.id]: field.value.trim() })));

for (const plot of [byId("acceleration"), byId("displacement")]) {
  const secondsAt = (clientX) => {
    const { left, width } = plot.querySelector(".nsewdrag").getBoundingClientRect();
    const [first, last] = plot.layout.xaxis.range;
    return Math.min(Math.max(first + ((clientX - left) / width) * (last - first), 0), screen.duration_s);
  };
  plot.addEventListener("pointermove", ({ clientX }) => (pointedAt = screen ? secondsAt(clientX) : undefined));
  plot.addEventListener("pointerleave", () => (pointedAt = undefined));
  plot.addEventListener("pointerdown", (down) => {
    const finish = ({ clientX }) => {
      if (!screen || isSending || Math.abs(clientX - down.clientX) < 10) return;
      const [from, to] = [down.clientX, clientX].sort((a, b) => a - b).map((x) => secondsAt(x).toFixed(2));
      adjust({ from, to });
    };
    document.addEventListener("pointerup", finish, { once: true });
  });
}

show(items()[0]);
