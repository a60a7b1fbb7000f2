import { mapIn } from "./map.js";
import { ACCENT, GREY, INK, UNIT, api, axis, byId, chosen, draw, figure, follow, inUnit, linkPoints, logAxis, marked, note, plain, subject, t } from "./plots.js";

const TITLES = { pga: `PGA, ${UNIT}`, pgv: "PGV, cm/s", pgd: "PGD, cm", period_s: t("Period, s") };
const SYMBOLS = { at_least: "triangle-up", unreliable: "circle-open" };

const path = `earthquakes/${subject.earthquake}`;

async function drawPeaks(drawMap) {
  const [quantity, component] = [chosen("quantity"), chosen("mapped")];
  byId("map-download").search = new URLSearchParams({ quantity, component });
  const drawn = await drawMap({ quantity, component });
  if (!drawn) return;

  const distances = drawn.readings.filter((reading) => reading.value && reading.epicentral_km !== null);
  const values = distances.map((reading) => (quantity === "pga" ? inUnit(reading.value) : reading.value));
  const dots = {
    x: distances.map((reading) => reading.epicentral_km),
    y: values,
    text: distances.map((reading) => (reading.mark === "unreliable" ? marked(plain(reading.code), reading.mark) : plain(reading.code))),
    hovertext: distances.map((reading, at) => marked(figure(values[at]), reading.mark)),
    customdata: distances.map((reading) => reading.record && `/records/${reading.record}`),
    mode: distances.length > 20 ? "markers" : "markers+text",
    textposition: "top center",
    textfont: { size: 10 },
    marker: { color: INK, size: 9, symbol: distances.map((reading) => SYMBOLS[reading.mark] ?? "circle") },
    cliponaxis: false,
    hovertemplate: "%{text}: %{hovertext}, %{x:.1f} km<extra></extra>",
  };
  const visible = distances.length > 0;
  const spansDecade = visible && Math.max(...dots.y) > 10 * Math.min(...dots.y);
  linkPoints(await draw("decay", [dots], {
    xaxis: axis(t("Epicentral distance, km"), { visible }),
    yaxis: spansDecade ? logAxis(TITLES[quantity], { dtick: "D2" }) : axis(TITLES[quantity], { visible, rangemode: "tozero" }),
    annotations: visible ? [] : [note(t("No distances are known."))],
    title: { text: distances.some((reading) => reading.mark) ? t("▲ at least; ○ unreliable") : "", font: { size: 11 }, x: 1, xref: "paper" },
  }));
}

// Draws the traces, with the nearest at the top, evenly spaced, each scaled to its own peak.
// One whose time is unknown or cannot be right is grey, and has an axis of its own, which counts
// from its first sample.
async function drawTraces() {
  const { traces, total } = await api(`${path}/traces`, { component: chosen("component") });
  byId("traces").style.height = `${90 + 56 * Math.max(traces.length, 1)}px`;
  const label = (trace) => `<b>${plain(trace.station)}</b> ${plain(trace.place)}<br>${trace.epicentral_km ? `${figure(trace.epicentral_km)} km, ` : ""}${marked(`${figure(inUnit(trace.pga))} ${UNIT}`, trace.marks.peaks)}`;
  const warning = (trace) => (trace.is_timed ? "" : `<br><span style="color:${ACCENT}">${t("no true time")}</span>`);
  const untimed = traces.filter((trace) => !trace.is_timed);
  const lines = traces.map((trace, row) => ({
    x: trace.times,
    y: trace.values.map((value) => (0.48 * value) / (trace.pga || 1) - row),
    xaxis: trace.is_timed ? "x" : "x2",
    line: { color: trace.is_timed ? INK : GREY, width: 0.8 },
    hoverinfo: trace.is_timed ? "x" : "skip",
  }));
  const shown = total > traces.length ? ` (${traces.length} / ${total})` : "";
  draw("traces", lines, {
    xaxis: axis((subject.kind === "provisional" ? t("Time from the first record, s") : t("Time from the origin, s")) + shown, { visible: untimed.length < traces.length }),
    xaxis2: axis(t("Grey: its own time, s"), { overlaying: "x", tickmode: "auto", side: "top", showgrid: false, color: "#5d6b7a", visible: untimed.length > 0 }),
    yaxis: axis("", { tickvals: traces.map((_, row) => -row), ticktext: traces.map((trace) => label(trace) + warning(trace)), range: [0.4 - traces.length, 0.6], fixedrange: true, tickfont: { size: 11 } }),
  });
}

if (byId("map")) {
  const drawMap = mapIn(byId("map"), path);
  follow(["quantity", "mapped"], () => drawPeaks(drawMap));
  follow(["component"], drawTraces);
}
