// Draws one measure against distance over its model, with the residuals and the map.
import { mapIn } from "./map.js";
import { ACCENT, GREY, INK, UNIT, axis, byId, draw, figure, follow, inUnit, linkPoints, logAxis, marked, note, plain, subject, t } from "./plots.js";

const LOOKS = {
  plain: { name: t("Station"), marker: { color: INK, symbol: "circle" } },
  soft: { name: t("Soft or resonant"), marker: { color: ACCENT, symbol: "square-open" } },
  outside: { name: t("No residual"), marker: { color: "#5d6b7a", symbol: "circle-open" } },
  at_least: { name: t("At least"), marker: { color: INK, symbol: "triangle-up" } },
  unreliable: { name: t("Unreliable"), marker: { color: GREY, symbol: "x" } },
};
const MOST_LABELLED = 12;

function lookOf(station, name) {
  if (station.position_mark) return "unreliable";
  return station[`${name}_compared_mark`] ?? (station.ground === "soft" ? "soft" : station.no_residual_for ? "outside" : "plain");
}

function dots(stations, name, valueOf) {
  return Object.entries(LOOKS).flatMap(([key, look]) => {
    const own = stations.filter((station) => lookOf(station, name) === key);
    if (!own.length) return [];
    return {
      name: look.name,
      x: own.map((station) => station.km),
      y: own.map(valueOf),
      text: own.map((station) => plain(station.station)),
      hovertext: own.map((station) => `${plain(station.name)}<br>${marked(figure(valueOf(station)), station[`${name}_compared_mark`])}`),
      customdata: own.map((station) => `/records/${station.record}`),
      mode: stations.length > MOST_LABELLED ? "markers" : "markers+text",
      textposition: "top center",
      textfont: { size: 10 },
      marker: { size: 8, ...look.marker },
      hovertemplate: "%{text} %{hovertext}, %{x:.0f} km<extra></extra>",
    };
  });
}

// Returns the band of one sigma, and the median. `at` gives the height of so many sigmas.
function model(curve, at) {
  const line = (sigmas, more) => ({ x: curve.map((point) => point.km), y: curve.map((point) => at(point, sigmas)), mode: "lines", hoverinfo: "skip", line: { width: 0 }, ...more });
  if (!curve.length) return [];
  return [line(-1, { showlegend: false }), line(1, { name: "± 1 σ", fill: "tonexty", fillcolor: "#c9d8e8aa" }), line(0, { name: t("Median"), line: { color: INK, width: 1.5 } })];
}

async function show(plotted, drawMap) {
  const { value: name, dataset } = document.querySelector("input[name=ordinate]:checked");
  const [unit, shown] = name === "pgv" ? ["cm/s", (value) => value] : [UNIT, inUnit];
  const stations = plotted.stations.filter((station) => station.km && station[`${name}_compared`]);
  const compared = stations.filter((station) => station[`${name}_residual`] !== null);
  const curve = plotted.curves[name] ?? [];
  const decades = stations.map((station) => Math.log10(station.km));
  const visible = stations.length > 0;
  const xaxis = () => logAxis(byId("decay").dataset.distance, { visible, range: [Math.min(...decades) - 0.18, Math.max(...decades) + 0.18], dtick: "D2" });
  drawMap({ ordinate: name });
  const values = [...model(curve, (point, sigmas) => shown(point.median * Math.exp(sigmas * point.sigma))), ...dots(stations, name, (station) => shown(station[`${name}_compared`]))];
  linkPoints(await draw("decay", values, {
    xaxis: xaxis(),
    yaxis: logAxis(`${dataset.label}, ${unit}`, { visible, dtick: "D2" }),
    showlegend: true,
    annotations: visible ? [] : [note(t("No distances are known."))],
  }));
  byId("residuals").hidden = !compared.length;
  if (!compared.length) return;
  linkPoints(await draw("residuals", [...model(curve, (point, sigmas) => sigmas * point.sigma), ...dots(compared, name, (station) => station[`${name}_residual`])], {
    xaxis: xaxis(),
    yaxis: axis(t("Residual")),
    margin: { l: 50, r: 12, t: 30, b: 40 },
    title: { text: dataset.bias, font: { size: 12 }, x: 1, xref: "paper" },
  }));
}

if (byId("plotted")) {
  const drawMap = mapIn(byId("map"), `earthquakes/${subject.earthquake}/ordinates`);
  follow(["ordinate"], () => show(JSON.parse(byId("plotted").textContent), drawMap));
}
