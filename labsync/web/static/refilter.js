// Draws the preview of a refiltering, one channel at a time.
import "./forms.js";
import { ACCENT, FOURIER_UNIT, GREY, INK, UNIT, axis, byId, chosen, draw, follow, inUnit, logAxis, outside, shownAs, t } from "./plots.js";

const UNITS = { acceleration: UNIT, velocity: "cm/s", displacement: "cm" };

export function drawSpectra(id, { hz, least_ratio }, channel) {
  const noise = channel.is_noise_measured ? t("Noise before the onset") : t("Noise, at most");
  const traces = [
    { x: hz, y: channel.signal.map(inUnit), name: t("Signal"), line: { color: INK, width: 2 } },
    { x: hz, y: channel.noise.map(inUnit), name: noise, line: { color: ACCENT, width: 1.6 } },
    { x: hz, y: channel.noise.map((value) => value && inUnit(value) * least_ratio), name: `× ${least_ratio}`, line: { color: ACCENT, width: 1, dash: "dot" } },
  ];
  const shown = [...hz.filter((_, at) => channel.signal[at] > 0), ...(channel.band_hz ?? [])].filter(Boolean);
  const span = [Math.min(...shown), Math.max(...shown)];
  const corner = (x) => ({ type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", line: { color: INK, width: 1.2, dash: "dash" } });
  return draw(id, traces, {
    xaxis: logAxis(t("Hz (dashed: corners; grey: not usable)"), { range: span.map(Math.log10) }),
    yaxis: logAxis(FOURIER_UNIT, { exponentformat: "power" }),
    shapes: [...outside(...span, ...(channel.usable_hz ?? [0, 0])), ...(channel.band_hz ?? []).filter(Boolean).map(corner)],
    showlegend: true,
  });
}

function drawSeries(channel) {
  const layout = { grid: { rows: 3, columns: 1, pattern: "coupled", ygap: 0.12 }, xaxis: axis(t("Time, s")), showlegend: true };
  const traces = Object.entries(UNITS).flatMap(([motion, unit], row) => {
    const number = row ? row + 1 : "";
    layout[`yaxis${number}`] = axis(unit, { exponentformat: "power", nticks: 5 });
    const line = (series, name, color, width) => (series ? [{ x: series.x, y: series.y.map((value) => shownAs(unit, value)), name, legendgroup: name, showlegend: !row, yaxis: `y${number}`, mode: "lines", line: { color, width } }] : []);
    return [...line(channel[motion].old, t("Stored"), GREY, 1.6), ...line(channel[motion].new, t("Preview"), INK, 0.9)];
  });
  draw("preview-series", traces, layout);
}

function drawPreview() {
  if (!byId("preview")) return;
  const preview = JSON.parse(byId("preview").querySelector("script").textContent);
  follow(["previewed"], () => {
    const channel = preview.channels[chosen("previewed")];
    drawSpectra("preview-spectra", preview, channel);
    drawSeries(channel);
  });
}

document.addEventListener("renewed", drawPreview);
drawPreview();
