import { ACCENT, INK, api, byId, chosen, draw, follow, logAxis, marked, subject, t } from "./plots.js";

function drawRatios(site) {
  const component = chosen("component");
  const markOf = (curve) => curve.unreliable.includes(component) && "unreliable";
  const traces = site.functions
    .filter((one) => one.ratios[component])
    .map((one) => ({ x: site.hz, y: one.ratios[component].ratio, name: marked((one.time ?? "").slice(0, 16).replace("T", " "), markOf(one)), line: { width: 1.1, dash: markOf(one) ? "dot" : "solid" }, opacity: 0.65, showlegend: site.functions.length <= 8 }));
  traces.push({ x: site.hz, y: site.mean[component]?.ratio ?? [], name: marked(t("Mean"), markOf(site)), line: { color: INK, width: 3 } });
  const period = site.periods[component]?.period_s;
  const marks = period ? [{ type: "line", yref: "paper", x0: 1 / period, x1: 1 / period, y0: 0, y1: 1, line: { color: ACCENT, width: 1.2, dash: "dash" } }] : [];
  draw("ratios", traces, {
    xaxis: logAxis(t("Frequency, Hz"), { dtick: byId("ratios").clientWidth > 600 ? "D2" : 1 }),
    yaxis: logAxis(t("Spectral ratio"), { dtick: "D2" }),
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { color: "#5d6b7a", width: 1, dash: "dot" } }, ...marks],
    showlegend: true,
  });
}

if (byId("ratios")) {
  const site = await api(`stations/${encodeURIComponent(subject.station)}/site-effects`);
  follow(["component"], () => drawRatios(site));
}
