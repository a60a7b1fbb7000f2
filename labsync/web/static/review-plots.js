// Draws one record of the review queue: its traces, its displacement and its spectra.
import { ACCENT, GREY, INK, UNIT, axis, draw, figure, marked, note, outside, plain, shownAs, t } from "./plots.js";
import { drawSpectra } from "./refilter.js";

const MOST_ROWS = 4; // chosen: more traces are too low to judge
const PANELS = { acceleration: [UNIT, "peaks"], displacement: ["cm", "displacement"] };

export const nameOf = (channel) => `${channel.index + 1} ${channel.name} ${channel.place}`.trim();
export const flagsOf = (screen, channel) => screen.findings.filter(({ channels }) => !channels.length || channels.includes(channel.index));

// Returns the chosen channel with its neighbours on the same sensor.
function rowsAround(screen, chosen) {
  const own = screen.channels.filter((channel) => channel.sensor === chosen.sensor);
  const first = own.indexOf(chosen) - (own.indexOf(chosen) % MOST_ROWS);
  return own.slice(first, first + MOST_ROWS);
}

// The outline keeps a span of one sample visible. A finding that harms nothing is grey.
function flag({ span_s: [x0, x1], affects }, yref) {
  const colour = affects?.length ? ACCENT : GREY;
  return { type: "rect", x0, x1, y0: 0, y1: 1, yref, layer: "below", fillcolor: `${colour}30`, line: { color: `${colour}60`, width: 4 } };
}

function drawTraces(motion, screen, chosen, zoom) {
  const [unit, use] = PANELS[motion];
  const rows = rowsAround(screen, chosen);
  const title = motion === "acceleration" ? t("Acceleration") : t("Displacement");
  const layout = {
    grid: { rows: rows.length, columns: 1, pattern: "coupled", ygap: 0.24 },
    xaxis: axis(`${title} · ${t("Time, s")}`, { range: zoom?.range ?? [0, screen.duration_s] }),
    margin: { l: 44, r: 10, t: 20, b: 36 },
    shapes: screen.window_s ? outside(0, screen.duration_s, ...screen.window_s) : [],
    annotations: [],
    dragmode: "select",
    selectdirection: "h",
    selections: [],
    hovermode: false,
  };
  const traces = rows.flatMap((channel, row) => {
    const number = row ? row + 1 : "";
    const [yaxis, yref, series] = [`y${number}`, `y${number} domain`, channel[motion]];
    const line = ({ x, y }, color) => ({ x, y: y.map((value) => shownAs(unit, value)), yaxis, mode: "lines", line: { color, width: 0.9 } });
    const reach = 1.1 * shownAs(unit, series.peak) || 1;
    layout[`yaxis${number}`] = axis("", { range: [-reach, reach], nticks: 4, exponentformat: "power" });
    layout.shapes.push(...flagsOf(screen, channel).map((finding) => flag(finding, yref)));
    const text = plain(`${nameOf(channel)}: ${marked(`${figure(shownAs(unit, series.peak))} ${unit}`, channel.marks[use])}`);
    layout.annotations.push(note(channel === chosen ? `<b>▸ ${text}</b>` : text, { x: 0, y: 1, yref, xanchor: "left", yanchor: "bottom", font: { color: channel.marks[use] ? ACCENT : INK } }));
    const close = motion === "acceleration" && zoom?.channels.find((each) => each.index === channel.index);
    const recorded = motion === "acceleration" && !zoom && channel.recorded ? [line(channel.recorded, GREY)] : [];
    return [...recorded, line(close ? { x: close.times, y: close.values } : series, INK)];
  });
  return draw(motion, traces, layout, { doubleClick: false });
}

export function drawScreen(screen, chosen, zoom) {
  return Promise.all([drawTraces("acceleration", screen, chosen, zoom), drawTraces("displacement", screen, chosen), drawSpectra("spectra", screen, chosen)]);
}
