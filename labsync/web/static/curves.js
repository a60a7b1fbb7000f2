// The curves of a station's health: its clock, battery and temperature, and its sensors.
import { GREY, UNIT, api, axis, byId, chosen, draw, follow, inUnit, linkPoints, plain, subject, t } from "./plots.js";

const COLOURS = ["#145da0", "#c2410c", "#17693a", "#7b2d8e", "#8a5200", "#0e7490"];
const SYMBOLS = ["circle", "square", "triangle-up", "diamond", "x", "triangle-down"];
const GLYPHS = "●■▲◆✖▼";
const SOURCES = { status: t("read from the recorder"), visit: t("typed on a visit"), record: t("from records' headers") };

// `shown` is the least range of an axis, chosen so that a healthy line looks flat.
const OF_RECORDER = {
  offset_s: { title: t("Clock offset, s"), shown: [-1, 1] },
  battery_v: { title: t("Battery, V"), shown: [11, 14] },
  temperature_c: { title: t("Temperature, °C"), shown: [10, 30] },
};
const OF_SENSORS = {
  offset_gal: { title: `${t("Offset")}, ${UNIT}`, shown: [-5, 5].map(inUnit), convert: inUnit },
  noise_gal: { title: `${t("Noise")}, ${UNIT}`, convert: inUnit, isLog: true },
  amplitude_ratio: { title: t("Amplitude ratio"), shown: [0.9, 1.1] },
  frequency_hz: { title: t("Natural frequency, Hz"), shown: [0] },
  damping: { title: t("Damping"), shown: [0, 1] },
  full_scale_gal: { title: `${t("Full scale")}, ${UNIT}`, shown: [0], convert: inUnit },
  trigger_gal: { title: `${t("Trigger level")}, ${UNIT}`, shown: [0], convert: inUnit },
  azimuth: { title: t("Azimuth, °"), shown: [0, 90] },
};

const date = (seconds) => new Date(seconds * 1000).toISOString();
const curvesOf = async (days) => (await api(`stations/${encodeURIComponent(subject.station)}/health`, { days: chosen(days) })).curves;

// All the plots of a section share one span, with room for the first and the last marker.
function timeAxis(curves) {
  const ends = curves.flatMap((curve) => [curve.times[0], curve.times.at(-1)]);
  const [first, last] = [Math.min(...ends), Math.max(...ends)];
  const margin = Math.max(0.04 * (last - first), last === first ? 86400 : 60);
  const tickformatstops = [
    { dtickrange: [null, 86399999], value: "%H:%M\n%Y-%m-%d" },
    { dtickrange: [86400000, 15 * 86400000], value: "%m-%d\n%Y" },
    { dtickrange: ["M1", "M6"], value: "%Y-%m" },
    { dtickrange: ["M12", null], value: "%Y" },
  ];
  return { type: "date", nticks: 5, tickangle: 0, tickformatstops, hoverformat: "%Y-%m-%d %H:%M", ...(ends.length && { range: [date(first - margin), date(last + margin)] }) };
}

function padded(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return { range: [low - 0.08 * (high - low), high + 0.08 * (high - low)] };
}

// Shows whole decades, at least two, so that a healthy noise looks flat.
function decades(values) {
  const logs = values.filter((value) => value > 0).map(Math.log10);
  if (!logs.length) return {};
  const [low, high] = [Math.floor(Math.min(...logs) - 0.3), Math.ceil(Math.max(...logs) + 0.3)];
  return { type: "log", dtick: 1, exponentformat: UNIT === "g" ? "power" : "none", range: [low - 0.05, Math.max(high, low + 2) + 0.05] };
}

// A plot with no points is hidden, and its neighbours take its room.
async function drawCurves(plots, curves, styleOf, layoutOf) {
  const ours = curves.filter((curve) => curve.quantity in plots);
  for (const quantity of Object.keys(plots)) byId(quantity).hidden = !ours.some((curve) => curve.quantity === quantity);
  byId(Object.keys(plots)[0]).closest("section").querySelector("p.empty").hidden = ours.length > 0;
  for (const [quantity, { title, shown, convert = (value) => value, isLog }] of Object.entries(plots)) {
    Plotly.purge(quantity);
    if (byId(quantity).hidden) continue;
    const own = ours.filter((curve) => curve.quantity === quantity);
    // A noise of zero is less than one count, and has no place on a logarithmic axis.
    const valuesOf = (curve) => curve.values.map((value) => (isLog && !value ? null : convert(value)));
    const traces = own.map((curve) => ({ x: curve.times.map(date), y: valuesOf(curve), customdata: curve.records?.map((id) => `/records/${id}`), ...styleOf(curve, own) }));
    const values = traces.flatMap((trace) => trace.y);
    const scale = isLog ? decades(values) : padded([...values, ...shown]);
    linkPoints(await draw(quantity, traces, { xaxis: axis("", timeAxis(ours)), yaxis: axis(title, scale), ...layoutOf(own) }));
  }
}

async function drawRecorder() {
  const nameOf = (curve, own) => {
    const isOneOfMany = curve.source !== "record" && own.some((other) => other.source === curve.source && other !== curve);
    return isOneOfMany ? `${plain(curve.recorder)}: ${SOURCES[curve.source]}` : SOURCES[curve.source];
  };
  const styleOf = (curve, own) => {
    const names = own.map((each) => nameOf(each, own));
    const name = nameOf(curve, own);
    const turn = name === SOURCES[curve.source] ? 0 : own.filter((other) => other.source === curve.source).indexOf(curve);
    const at = (turn ? 2 + turn : Object.keys(SOURCES).indexOf(curve.source)) % COLOURS.length;
    const mode = curve.source !== "status" ? "markers" : curve.times.length > 30 ? "lines" : "lines+markers";
    return { name, mode, legendgroup: name, showlegend: own[names.indexOf(name)] === curve, line: { width: 1.4, color: COLOURS[at] }, marker: { color: COLOURS[at], symbol: SYMBOLS[at] }, hovertemplate: `%{x}: %{y:.4g}<extra>${plain(curve.recorder)}</extra>` };
  };
  await drawCurves(OF_RECORDER, await curvesOf("days"), styleOf, (own) => ({ showlegend: own.length > 1 || own[0].source !== "status" }));
}

// Returns the times at which one recorder followed another.
function recorderChanges(curves) {
  const byRecorder = [...new Set(curves.map((curve) => curve.recorder))].map((name) => curves.filter((curve) => curve.recorder === name));
  const spans = byRecorder.map((own) => [Math.min(...own.map((c) => c.times[0])), Math.max(...own.map((c) => c.times.at(-1)))]);
  spans.sort((a, b) => a[0] - b[0]);
  return spans.slice(1).flatMap(([first], at) => (first > spans[at][1] ? [(first + spans[at][1]) / 2] : []));
}

async function drawSensors() {
  const curves = (await curvesOf("sensor-days")).filter((curve) => curve.channel);
  // Each run of colours has the symbols in another order, so that 36 channels differ.
  const lookOf = (channel) => [(channel - 1) % COLOURS.length, (channel - 1 + Math.floor((channel - 1) / COLOURS.length)) % SYMBOLS.length];
  const nameOf = (number, name) => t("Channel {number} ({name})", { number, name });
  const namesOf = (channel) => [...new Set(curves.filter((curve) => curve.channel === channel).map((curve) => curve.name))].join(", ");
  const styleOf = ({ channel, name, recorder, times }) => {
    const [colour, symbol] = lookOf(channel);
    const marker = { color: COLOURS[colour], symbol: SYMBOLS[symbol], size: times.length > 60 ? 4 : 6 };
    return { mode: "lines+markers", line: { width: 0.7, color: `${COLOURS[colour]}66` }, marker, hovertemplate: `%{x}: %{y:.4g}<extra>${nameOf(channel, plain(name))}<br>${plain(recorder)}</extra>` };
  };
  const shapes = recorderChanges(curves).map((time) => ({ type: "line", x0: date(time), x1: date(time), y0: 0, y1: 1, yref: "paper", line: { color: GREY, width: 1, dash: "dot" } }));
  const channels = [...new Set(curves.map((curve) => curve.channel))].sort((a, b) => a - b);
  byId("sensor-legend").replaceChildren(
    ...channels.map((channel) => {
      const [colour, symbol] = lookOf(channel);
      const entry = Object.assign(document.createElement("span"), { textContent: `${GLYPHS[symbol]} ${nameOf(channel, namesOf(channel))}` });
      entry.style.color = COLOURS[colour];
      return entry;
    }),
  );
  await drawCurves(OF_SENSORS, curves, styleOf, () => ({ shapes }));
}

if (byId("battery_v")) follow(["days"], drawRecorder);
if (byId("offset_gal")) follow(["sensor-days"], drawSensors);
