// What every plot shares.
export const INK = "#16324f";
export const ACCENT = "#c2410c";
export const GREY = "#9aa7b4";
export const COMPONENT_COLOURS = { L: "#145da0", T: "#c2410c", V: "#17693a" };

const WORDS = JSON.parse(document.getElementById("words").textContent);
export const t = (message, values = {}) => (WORDS[message] ?? message).replace(/\{(\w+)\}/g, (_, name) => values[name]);
export const byId = (id) => document.getElementById(id);
export const subject = document.querySelector("h1").dataset;

// The API gives gal; the reader may have chosen g.
export const UNIT = document.body.dataset.unit;
export const inUnit = (gal) => gal && gal / document.body.dataset.galPerUnit;
export const FOURIER_UNIT = UNIT === "g" ? "g·s" : "cm/s";
export const shownAs = (unit, value) => (unit === UNIT ? inUnit(value) : value);

export const figure = (value) => Number(value.toPrecision(3)).toString();

// Returns an amount with its mark, in words, since a plot has no room for a legend.
export function marked(amount, mark) {
  if (mark === "at_least") return t("at least {amount}", { amount: amount.replace(/^-/, "") });
  return mark ? t("{amount} (unreliable)", { amount }) : amount;
}

// Plotly reads tags and %{…} in its text, so names from files are escaped.
export const plain = (text) => String(text).replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

export async function api(path, parameters = {}) {
  const reply = await fetch(`/api/${path}?${new URLSearchParams(parameters)}`);
  const body = await reply.json();
  if (!reply.ok) {
    document.querySelectorAll(".plot:empty, .atlas:empty").forEach((plot) => (plot.textContent = body.error));
    throw new Error(body.error);
  }
  return body;
}

export const chosen = (name) => document.querySelector(`input[name=${name}]:checked`).value;

// Draws now, and again whenever one of the named switches moves.
export function follow(names, draw) {
  for (const name of names) {
    document.querySelectorAll(`input[name=${name}]`).forEach((input) => input.addEventListener("change", () => draw()));
  }
  return draw();
}

export const axis = (title, more = {}) => ({
  title: { text: title, standoff: 6 },
  gridcolor: "#e8ecf1",
  linecolor: "#bcc7d2",
  zeroline: false,
  automargin: true,
  ...more,
});
export const logAxis = (title, more = {}) => axis(title, { type: "log", dtick: 1, exponentformat: "none", minorloglabels: "complete", minor: { showgrid: true, gridcolor: "#f3f5f8" }, ...more });

export const note = (text, more = {}) => ({ text, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false, font: { color: "#5d6b7a" }, ...more });

const shade = (x0, x1) => ({ type: "rect", x0, x1, y0: 0, y1: 1, yref: "paper", fillcolor: "#5d6b7a29", line: { width: 0 }, layer: "below" });

// Shades the parts of an axis, from `first` to `last`, that lie outside `low` to `high`.
export const outside = (first, last, low, high) =>
  [[first, Math.min(low, last)], [Math.max(high, first), last]].filter(([x0, x1]) => x0 < x1).map((span) => shade(...span));

export function draw(id, traces, layout, config = {}) {
  const common = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
    margin: { l: 50, r: 12, t: 14, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: false,
    hovermode: "closest",
  };
  return Plotly.react(id, traces, { ...common, ...layout }, { responsive: true, displayModeBar: false, showTips: false, ...config });
}

// Plotly has no time to draw again for paper, so a plot is scaled there instead of being cut off.
const sheets = () => document.querySelectorAll(".plot .main-svg");
addEventListener("beforeprint", () => sheets().forEach((svg) => svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`)));
addEventListener("afterprint", () => sheets().forEach((svg) => svg.removeAttribute("viewBox")));

export function linkPoints(plot) {
  plot.removeAllListeners("plotly_click");
  plot.on("plotly_click", ({ points: [point] }) => point.customdata && location.assign(point.customdata));
}
