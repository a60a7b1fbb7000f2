import { ACCENT, GREY, INK, api, byId, chosen, draw, follow, linkPoints, logAxis, marked, subject, t } from "./plots.js";

const MOST_NAMED = 8;
const HOVER = "%{x:.3g} s, ×%{y:.3g}";

// Draws the curves that the table's peaks were read from, and shows that component's table.
async function drawRatios(site) {
  const component = chosen("component");
  document.querySelectorAll("[data-component]").forEach((table) => (table.hidden = table.dataset.component !== component));
  const markOf = (one) => one.unreliable.includes(component) && "unreliable";
  const nameOf = (one) => marked(one.record ? (one.time ?? "").slice(0, 16).replace("T", " ") : t("Mean"), markOf(one));
  const periods = site.hz.map((hz) => 1 / hz);
  const line = (one, style) => ({ x: periods, y: one.ratios[component].smooth, name: nameOf(one), mode: "lines", hovertemplate: HOVER, ...style });
  const dots = (curves, { color, size }) => {
    const clear = curves.filter((one) => one.ratios[component].period_s);
    const [x, y] = ["period_s", "peak"].map((key) => clear.map((one) => one.ratios[component][key]));
    const looks = { symbol: clear.map((one) => (markOf(one) ? "x" : "circle")), color: clear.map((one) => (markOf(one) ? "#5d6b7a" : color)), size };
    return { x, y, marker: looks, text: clear.map(nameOf), customdata: clear.map((one) => one.record && `/records/${one.record}`), mode: "markers", hovertemplate: `${HOVER}<extra>%{text}</extra>`, showlegend: false };
  };

  const functions = site.functions.filter((one) => one.ratios[component]);
  const mean = { ratios: site.mean, unreliable: site.unreliable };
  const isFew = functions.length <= MOST_NAMED;
  const traces = [
    ...functions.map((one) => line(one, { line: { width: 1.1, dash: markOf(one) ? "dot" : "solid", color: isFew ? undefined : GREY }, opacity: 0.65, showlegend: isFew })),
    line(mean, { line: { color: INK, width: 3 } }),
    dots(functions, { color: ACCENT, size: 7 }),
    dots([mean], { color: INK, size: 10 }),
  ];
  const shown = periods.filter((_, at) => traces.some((trace) => trace.x === periods && trace.y[at] > 0));
  const period = site.periods[component].period_s;
  const marks = period ? [{ type: "line", yref: "paper", x0: period, x1: period, y0: 0, y1: 1, line: { color: ACCENT, width: 1.2, dash: "dash" } }] : [];
  linkPoints(await draw("ratios", traces, {
    xaxis: logAxis(t("Period, s"), { range: [shown.at(-1), shown[0]].map(Math.log10), dtick: byId("ratios").clientWidth > 600 ? "D2" : 1 }),
    yaxis: logAxis(t("Spectral ratio"), { dtick: "D2" }),
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { color: "#5d6b7a", width: 1, dash: "dot" } }, ...marks],
    showlegend: true,
  }));
}

document.querySelector("select[name=station]")?.addEventListener("change", ({ target }) => target.form.submit());
if (byId("ratios")) {
  const site = await api(`stations/${encodeURIComponent(subject.station)}/site-effects`);
  follow(["component"], () => drawRatios(site));
}
