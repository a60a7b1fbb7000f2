import { ACCENT, COMPONENT_COLOURS, FOURIER_UNIT, INK, UNIT, api, axis, byId, chosen, draw, figure, follow, inUnit, logAxis, marked, note, outside, plain, shownAs, subject, t } from "./plots.js";
import { drawTest } from "./pulses.js";

const PEAKS = { acceleration: ["pga", UNIT, "peaks"], velocity: ["pgv", "cm/s", "peaks"], displacement: ["pgd", "cm", "displacement"] };
const SPECTRUM_UNITS = { psa: UNIT, sa: UNIT, psv: "cm/s", sv: "cm/s", sd: "cm" };
const DESIGN = "#7b2d8e";
const DASHES = ["solid", "dot", "dash"];

const path = `records/${subject.record}`;
const record = await api(path);
const channels = record.channels.toSorted((a, b) => a.sensor - b.sensor || "LVT".indexOf(a.component) - "LVT".indexOf(b.component));
const hasSeveralSensors = channels.some((channel) => channel.sensor);

const nameOf = (channel) =>
  plain([channel.component ?? channel.name, channel.azimuth === null ? "" : `${channel.azimuth}°`, hasSeveralSensors ? channel.place : ""].join(" ").trim());
const lineOf = (channel, width) => ({ color: COMPONENT_COLOURS[channel.component] ?? INK, width, dash: DASHES[channel.sensor % 3] });
const own = (reply, channel) => reply.channels.find((other) => other.index === channel.index);

let zoom = null;
let latestRequest = 0;

// The server thins each view afresh, so zooming in shows every sample.
async function drawSeries() {
  const motion = chosen("motion");
  const [measure, unit, use] = PEAKS[motion];
  const request = ++latestRequest;
  const reply = await api(`${path}/series`, { motion, ...(zoom && { from: zoom[0], to: zoom[1] }) });
  if (request !== latestRequest) return;
  const layout = {
    grid: { rows: channels.length, columns: 1, pattern: "coupled", ygap: 0.22 },
    xaxis: axis(t("Time, s"), { range: [...(zoom ?? [0, record.duration_s])] }),
    margin: { l: 56, r: 12, t: 22, b: 40 },
    annotations: [],
  };
  const traces = channels.flatMap((channel, row) => {
    const number = row ? row + 1 : "";
    const { times } = own(reply, channel);
    const values = own(reply, channel).values.map((value) => shownAs(unit, value));
    const peak = { ...channel.measures[measure], value: shownAs(unit, channel.measures[measure].value) };
    const reach = 1.15 * Math.max(...values.map(Math.abs), 1e-12);
    layout[`yaxis${number}`] = axis(unit, { range: [-reach, reach], fixedrange: true, nticks: 6, exponentformat: "power" });
    const text = `<b>${nameOf(channel)}</b>  ${marked(`${figure(peak.value)} ${unit}`, channel.marks[use])}, ${peak.time_s.toFixed(2)} s`;
    layout.annotations.push(note(text, { x: 0, y: 1, yref: `y${number} domain`, xanchor: "left", yanchor: "bottom" }));
    return [
      { x: times, y: values, yaxis: `y${number}`, mode: "lines", line: { ...lineOf(channel, 0.9), dash: "solid" }, hovertemplate: `%{x:.3f} s, %{y:.4g} ${unit}<extra></extra>` },
      { x: [peak.time_s], y: [peak.value], yaxis: `y${number}`, mode: "markers", marker: { symbol: "circle-open", size: 11, color: ACCENT }, hoverinfo: "skip" },
    ];
  });
  await draw("series", traces, layout, { doubleClick: "autosize" });
}

// Returns the design spectrum's curve, with a dot at each period where it is exceeded.
function designTraces({ curve, comparison }) {
  const isExceeded = (period) => comparison?.exceeded_s.some(([first, last]) => first <= period && period <= last);
  const y = curve.gal.map(inUnit);
  const line = { x: curve.periods, y, name: t("Design"), mode: "lines", line: { color: DESIGN, width: 2, dash: "dash" } };
  const dots = { x: curve.periods.filter(isExceeded), y: y.filter((_, at) => isExceeded(curve.periods[at])), name: t("Exceeded"), mode: "markers", marker: { color: DESIGN, size: 7 } };
  return dots.x.length ? [line, dots] : [line];
}

const longestUsable = ({ usable_hz }) => (usable_hz ? 1 / usable_hz[0] : 0);

// Returns a spectrum as two traces: faint at every period, and solid up to its longest usable one.
function fading(trace, source) {
  const whole = { ...trace, legendgroup: trace.name };
  const y = trace.y.map((value, at) => (trace.x[at] <= longestUsable(source) ? value : null));
  return [{ ...whole, opacity: 0.25, showlegend: false, hoverinfo: "skip" }, { ...whole, y }];
}

function drawResponse(spectra) {
  const kind = chosen("kind");
  const damping = Number(chosen("damping"));
  const traces = channels.flatMap((channel) => fading({ x: spectra.periods, y: own(spectra, channel)[kind][damping].map((value) => shownAs(SPECTRUM_UNITS[kind], value)), name: marked(nameOf(channel), channel.marks.spectra), line: lineOf(channel, 1.6) }, channel));
  const [rotated] = spectra.rotated;
  if (kind === "psa" && rotated?.usable_hz && rotated.damping === spectra.dampings[damping]) {
    const mark = channels.find((channel) => channel.sensor === rotated.sensor && channel.component !== "V" && channel.marks.spectra)?.marks.spectra;
    traces.push(...fading({ x: spectra.periods, y: rotated.rotd50.map(inUnit), name: marked("RotD50", mark), line: { color: INK, width: 2.4 } }, rotated));
  }
  const title = `${kind.toUpperCase()}, ${SPECTRUM_UNITS[kind]}`;
  let yaxis = axis(title, { rangemode: "tozero", exponentformat: "power" });
  if (kind === "psa" && spectra.design?.spectrum.damping === spectra.dampings[damping]) {
    const recorded = Math.max(...traces.flatMap((trace) => trace.y));
    const limit = inUnit(Math.max(...spectra.design.curve.gal));
    // A weak record would lie flat on a linear axis.
    if (recorded > 0 && recorded < limit / 2) yaxis = logAxis(title, { range: [recorded / 100, 2 * limit].map(Math.log10) });
    traces.push(...designTraces(spectra.design));
  }
  const shapes = outside(spectra.periods[0], spectra.periods.at(-1), 0, Math.max(...channels.map(longestUsable)));
  draw("response", traces, { xaxis: logAxis(t("Period, s (faint: not usable)")), yaxis, shapes, showlegend: true });
}

function drawFourier(spectra) {
  const traces = channels.map((channel) => ({ x: spectra.hz, y: own(spectra, channel).fourier.map(inUnit), name: marked(nameOf(channel), channel.marks.spectra), line: lineOf(channel, 1.6) }));
  const top = Math.log10(Math.max(...traces.flatMap((trace) => trace.y), 1e-12));
  const shown = spectra.hz.filter((_, at) => traces.some((trace) => trace.y[at] > 0));
  draw("fourier", traces, {
    xaxis: logAxis(t("Frequency, Hz (grey: outside the usable band)")),
    yaxis: logAxis(FOURIER_UNIT, { exponentformat: "power", range: [top - 3.7, top + 0.3] }),
    shapes: outside(shown[0], shown.at(-1), ...(record.usable_hz ?? [0, 0])),
    showlegend: true,
  });
}

async function reloadWhenProcessed() {
  if ((await api(path)).status === "pending") setTimeout(reloadWhenProcessed, 700);
  else location.replace(location.pathname); // a reload would send a form again
}

if (subject.status === "pending") reloadWhenProcessed();
if (byId("test")) drawTest(subject.record);
if (byId("series")) {
  byId("series").style.height = `${70 + channels.length * (channels.length > 3 ? 105 : 140)}px`;
  // On a phone the legend of several sensors takes a line for each channel.
  if (hasSeveralSensors && byId("response").clientWidth < 480) {
    for (const id of ["response", "fourier"]) byId(id).style.height = `${340 + 22 * channels.length}px`;
  }
  await follow(["motion"], drawSeries);
  byId("series").on("plotly_relayout", (change) => {
    if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
    zoom = change["xaxis.autorange"] ? null : [...byId("series").layout.xaxis.range];
    drawSeries();
  });
  const spectra = await api(`${path}/spectra`);
  if (spectra.missing.response) byId("response").textContent = spectra.missing.response;
  else follow(["kind", "damping"], () => drawResponse(spectra));
  if (spectra.missing.fourier) byId("fourier").textContent = spectra.missing.fourier;
  else drawFourier(spectra);
}
