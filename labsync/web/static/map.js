// Shows a map that the server draws, and asks for it again when the reader moves it or the page
// changes width. The server works in points, and Mercator degrees for the view.
import { api, byId, subject, t } from "./plots.js";

const DRAG_PIXELS = 4;

const add = (parent, tag, properties) => parent.appendChild(Object.assign(document.createElement(tag), properties));

// Returns a function that draws the map with the parameters given, and returns the server's reply.
export function mapIn(box, path) {
  let parameters, frames, view, width, canvas, buttons, reset, asked = 0;
  const pixelsPerPoint = () => (box.clientWidth < 480 ? 1.36 : 1.5);

  async function show() {
    const turn = ++asked;
    width = box.clientWidth;
    const reply = await api(`maps/${path}`, { ...parameters, ...view, width: Math.round(width / pixelsPerPoint()) });
    if (turn !== asked) return null;
    if (!canvas) furnish();
    canvas.innerHTML = reply.svg;
    frames = reply.frames;
    box.classList.toggle("moved", Boolean(view));
    buttons.hidden = !frames.length;
    reset.hidden = !view;
    return reply;
  }

  function moveTo(wanted) {
    view = wanted;
    show();
  }

  // Until the reader moves the map, the server chooses its centre, and keeps the earthquake in view.
  const zoom = (factor) => moveTo({ ...view, scale: factor * frames[0].scale });

  // The frame under the pointer, and the pointer's place in it.
  function pointed(event) {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(canvas.firstChild.getScreenCTM().inverse());
    const index = frames.findIndex(({ rect: [left, top, right, bottom] }) => left <= at.x && at.x <= right && top <= at.y && at.y <= bottom);
    if (index < 0) return null;
    const { rect: [left, top, right, bottom], x, y, scale } = frames[index];
    return { index, x: x + (at.x - (left + right) / 2) / scale, y: y - (at.y - (top + bottom) / 2) / scale, scale };
  }

  // A finger scrolls the page until the map has been zoomed.
  function drag(start) {
    const held = !start.button && (view || start.pointerType === "mouse") && pointed(start);
    if (!held) return;
    const [{ x, y, scale }, panel] = [frames[held.index], canvas.querySelectorAll(".panel")[held.index]];
    const pixels = canvas.firstChild.getScreenCTM().a;
    const listening = new AbortController();
    let shift;
    addEventListener("pointermove", (event) => {
      const moved = [event.clientX - start.clientX, event.clientY - start.clientY];
      if (!shift && Math.hypot(...moved) < DRAG_PIXELS) return;
      canvas.setPointerCapture(event.pointerId); // so that letting go over a station is no click
      shift = moved.map((length) => length / pixels);
      panel.setAttribute("transform", `translate(${shift})`);
    }, listening);
    for (const name of ["pointerup", "pointercancel"]) {
      addEventListener(name, () => {
        listening.abort();
        if (shift) moveTo({ x: x - shift[0] / scale, y: y + shift[1] / scale, scale });
      }, listening);
    }
  }

  function furnish() {
    canvas = add(box, "div", { onpointerdown: drag, ondragstart: () => false });
    canvas.ondblclick = (event) => {
      const at = pointed(event);
      if (at) moveTo({ x: at.x, y: at.y, scale: 2 * at.scale });
    };
    buttons = add(box, "div", { className: "zoom" });
    const button = (textContent, title, onclick) => add(buttons, "button", { type: "button", className: "quiet", textContent, title, ariaLabel: title, onclick });
    button("+", t("Zoom in"), () => zoom(2));
    button("−", t("Zoom out"), () => zoom(0.5));
    reset = button("↺", t("Show it all"), () => moveTo(undefined));
    let waiting;
    new ResizeObserver(() => {
      clearTimeout(waiting);
      if (Math.abs(box.clientWidth - width) > 20) waiting = setTimeout(show, 150);
    }).observe(box);
  }

  return (wanted = {}) => {
    parameters = wanted;
    return show();
  };
}

export const drawStation = (id) => mapIn(byId(id), `stations/${encodeURIComponent(subject.station)}`)();

// Groups of stations that lie far apart have a map each.
export async function drawRegions(id) {
  const another = () => add(byId(id), "div", { className: "atlas" });
  const { regions } = await mapIn(another(), "stations")();
  Array.from({ length: regions - 1 }, another).forEach((box, at) => mapIn(box, "stations")({ region: at + 1 }));
}
