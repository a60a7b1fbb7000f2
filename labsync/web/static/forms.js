// A button with data-renews sends its form without leaving the page, and renews that one part of
// it. So the chosen files stay chosen after a preview or a refusal, which no server can arrange.

const WORDS = JSON.parse(document.getElementById("words").textContent);
const t = (message) => WORDS[message] ?? message;
const pageIn = async (reply) => new DOMParser().parseFromString(await reply.text(), "text/html");

function refuse(place, text) {
  place.closest("form").querySelectorAll(".wrong").forEach((old) => old.remove());
  const said = Object.assign(document.createElement("p"), { className: "wrong whole", role: "alert", textContent: text });
  place.append(said);
}

// Refuses too many or too large files, before minutes are spent sending them.
function passesLimits(input) {
  const { mostFiles, mostBytes, limits } = input.dataset;
  const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
  const passes = input.files.length > Number(mostFiles) || bytes > Number(mostBytes);
  if (passes) refuse(input.parentElement, limits);
  return passes;
}

// Keeps only the chosen files that must be sent again, so that new values apply only to them.
function carryFiles(old, input) {
  const settled = JSON.parse(input.dataset.settled ?? "[]");
  const kept = new DataTransfer();
  [...old.files].forEach((file, at) => settled.includes(at) || kept.items.add(file));
  input.files = kept.files;
}

async function send(form, button) {
  const part = document.getElementById(button.dataset.renews);
  const files = form.querySelector("input[type=file]");
  if (part.ariaBusy === "true" || (files && passesLimits(files))) return;
  part.ariaBusy = "true";
  const radio = part.querySelector("input[type=radio]:checked");
  const body = new FormData(form, button);
  const page = await fetch(location.pathname, { method: "POST", body }).then(pageIn, () => null);
  part.ariaBusy = null;
  const fresh = page?.getElementById(part.id);
  if (page?.getElementById("login")) return refuse(form, t("Your login has ended. Log in in another tab, and then send this again."));
  if (!fresh) {
    const lost = t("No answer came. Check the connection, that you are still logged in, and that the files have not changed since you chose them.");
    return refuse(form, page?.querySelector("main p")?.textContent ?? lost);
  }
  part.replaceWith(fresh);
  if (files) carryFiles(files, fresh.querySelector("input[type=file]"));
  if (radio) fresh.querySelector(`input[name=${radio.name}][value="${radio.value}"]`)?.click();
  fresh.querySelector("[autofocus]")?.focus();
  document.dispatchEvent(new Event("renewed"));
}

let timer;

const PATIENCE_MS = 10000; // chosen: a slower answer is asked for again

// A part with data-follows is fetched again for as long as it has that address.
function keepFollowing() {
  clearTimeout(timer);
  const part = document.querySelector("[data-follows]");
  if (!part) return;
  timer = setTimeout(async () => {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const page = document.hidden ? null : await fetch(part.dataset.follows, { signal }).then(pageIn).catch(() => null);
    const fresh = page?.getElementById(part.id);
    if (fresh && !fresh.isEqualNode(part)) part.replaceWith(fresh);
    keepFollowing();
  }, 1000);
}

document.addEventListener("submit", (event) => {
  if (!event.submitter?.dataset.renews) return;
  event.preventDefault();
  send(event.target, event.submitter);
});
// Enter presses the button that follows the field. A browser would press the form's first.
document.addEventListener("keydown", (event) => {
  const { form, type } = event.target;
  if (event.key !== "Enter" || event.isComposing || type !== "text" || !form) return;
  const controls = [...form.elements];
  const button = controls.slice(controls.indexOf(event.target)).find((each) => each.type === "submit");
  if (!button) return;
  event.preventDefault();
  button.click();
});
// A link to one of this page's fields must not load the page again, and so lose its files.
document.addEventListener("click", (event) => {
  const { hash, pathname } = event.target;
  const field = hash && pathname === location.pathname && document.getElementById(hash.slice(1));
  if (!field?.form) return;
  event.preventDefault();
  field.closest("details")?.setAttribute("open", "");
  field.focus();
});
document.addEventListener("renewed", keepFollowing);
keepFollowing();
