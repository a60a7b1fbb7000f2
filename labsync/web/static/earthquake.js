import { mapIn } from "./map.js";
import { INK, UNIT, api, axis, byId, chosen, draw, figure, follow, inUnit, linkPoints, logAxis, marked, note, plain, subject, t } from "./plots.js";

const TITLES = { pga: `PGA, ${UNIT}`, pgv: "PGV, cm/s", pgd: "PGD, cm", period_s: t("Period, s") };
const SYMBOLS = { at_least: "triangle-up", unreliable: "circle-open" };

const MOST_IN_A_GROUP = 8;
const PIXELS_A_LABEL = 80; // with less room than this for each, stations' labels overlap
const TOUCH = matchMedia("(pointer: coarse)").matches; // a finger scrolls the page, and does not zoom

const path = `earthquakes/${subject.earthquake}`;

async function drawPeaks(drawMap) {
  const [quantity, component] = [chosen("quantity"), chosen("mapped")];
  if (byId("map-download")) byId("map-download").search = new URLSearchParams({ quantity, component, units: UNIT });
  const drawn = await drawMap({ quantity, component });
  if (!drawn || !byId("decay")) return;

  const distances = drawn.readings.filter((reading) => reading.value && reading.epicentral_km !== null);
  const values = distances.map((reading) => (quantity === "pga" ? inUnit(reading.value) : reading.value));
  const dots = {
    x: distances.map((reading) => reading.epicentral_km),
    y: values,
    text: distances.map((reading) => (reading.mark === "unreliable" ? marked(plain(reading.code), reading.mark) : plain(reading.code))),
    hovertext: distances.map((reading, at) => marked(figure(values[at]), reading.mark)),
    customdata: distances.map((reading) => reading.record && `/records/${reading.record}`),
    mode: distances.length > byId("decay").clientWidth / PIXELS_A_LABEL ? "markers" : "markers+text",
    textposition: "top center",
    textfont: { size: 10 },
    marker: { color: INK, size: 9, symbol: distances.map((reading) => SYMBOLS[reading.mark] ?? "circle") },
    cliponaxis: false,
    hovertemplate: "%{text}: %{hovertext}, %{x:.1f} km<extra></extra>",
  };
  const visible = distances.length > 0;
  const spansDecade = visible && Math.max(...dots.y) > 10 * Math.min(...dots.y);
  linkPoints(await draw("decay", [dots], {
    xaxis: axis(t("Epicentral distance, km"), { visible, rangemode: "tozero", fixedrange: TOUCH }),
    yaxis: spansDecade ? logAxis(TITLES[quantity], { dtick: "D2", fixedrange: TOUCH }) : axis(TITLES[quantity], { visible, rangemode: "tozero", fixedrange: TOUCH }),
    annotations: visible ? [] : [note(t("No distances are known."))],
    title: { text: distances.some((reading) => reading.mark) ? t("▲ at least; ○ unreliable") : "", font: { size: 11 }, x: 1, xref: "paper" },
  }));
}

// Returns the traces in even groups, each small enough for a phone to show it with its time axis.
function grouped(traces) {
  const size = Math.ceil(traces.length / Math.ceil(traces.length / MOST_IN_A_GROUP));
  return traces.flatMap((_, at) => (at % size ? [] : [traces.slice(at, at + size)]));
}

// Draws traces with the nearest at the top, evenly spaced, each scaled to its own peak.
function drawGroup(box, traces) {
  const [{ is_timed }] = traces;
  const fromOrigin = subject.kind === "provisional" ? t("Time from the first record, s") : t("Time from the origin, s");
  const label = (trace) => [
    `<b>${plain(trace.station)}</b> ${plain(trace.place)}`.trim(),
    trace.epicentral_km && `${figure(trace.epicentral_km)} km`,
    marked(`${figure(inUnit(trace.pga))} ${UNIT}`, trace.marks.peaks),
  ].filter(Boolean).join(" · ");
  const lines = traces.map((trace, row) => ({
    x: trace.times,
    y: trace.values.map((value) => (0.36 * value) / (trace.pga || 1) - row),
    line: { color: is_timed ? INK : "#7b8896", width: 0.8 },
    hovertemplate: `${plain(trace.name || trace.station)}: %{x:.1f} s<extra></extra>`,
  }));
  return draw(box, lines, {
    xaxis: axis(is_timed ? fromOrigin : t("From its start (no true time), s"), { fixedrange: TOUCH }),
    yaxis: axis("", { visible: false, range: [0.55 - traces.length, 0.65], fixedrange: true }),
    annotations: traces.map((trace, row) => note(label(trace), { x: 0, yref: "y", y: 0.5 - row, font: { size: 11 } })),
    margin: { l: 8, r: 8, t: 4, b: 40 },
  });
}

// Traces whose time is unknown or cannot be right come last, in grey, in groups of their own.
async function drawTraces() {
  const component = chosen("component");
  const { traces, total } = await api(`${path}/traces`, { component });
  if (component !== chosen("component")) return;
  const groups = [true, false].flatMap((is_timed) => grouped(traces.filter((trace) => trace.is_timed === is_timed)));
  const boxes = groups.map((group) => Object.assign(document.createElement("div"), { style: `height: ${50 + 62 * group.length}px` }));
  for (const old of byId("traces").querySelectorAll(".js-plotly-plot")) Plotly.purge(old);
  byId("traces").replaceChildren(...boxes);
  if (total > traces.length) byId("traces").append(t("The nearest {count} of {total} are drawn.", { count: traces.length, total }));
  if (!total) byId("traces").append(t("No record has this component."));
  groups.forEach((group, at) => drawGroup(boxes[at], group));
}

if (byId("map")) {
  const drawMap = mapIn(byId("map"), path);
  follow(["quantity", "mapped"], () => drawPeaks(drawMap));
  if (byId("traces")) follow(["component"], drawTraces);
}
