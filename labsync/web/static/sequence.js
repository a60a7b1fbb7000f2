import { mapIn } from "./map.js";
import { ACCENT, GREY, INK, UNIT, api, axis, byId, draw, figure, inUnit, linkPoints, logAxis, marked, note, plain, subject, t } from "./plots.js";

const path = `earthquakes/${subject.earthquake}/sequence`;
mapIn(byId("map"), path)({});

const { main, foreshocks, aftershocks } = await api(path);
const all = [...foreshocks, main, ...aftershocks];

// Both plots span the whole sequence, so that one can be read below the other.
const [first, last] = [all[0], all.at(-1)].map((quake) => Date.parse(quake.time));
const margin = Math.max(0.03 * (last - first), 60_000);
const range = [first - margin, last + margin].map((time) => new Date(time).toISOString());
const tickformat = last - first > 10 * 86_400_000 ? "%Y-%m-%d" : "%H:%M\n%Y-%m-%d";

async function plot(id, quakes, valueOf, textOf, yaxis, whenEmpty) {
  const dots = (chosen, name, color, size) => ({
    name,
    x: chosen.map((quake) => quake.time),
    y: chosen.map(valueOf),
    text: chosen.map(textOf),
    customdata: chosen.map((quake) => `/earthquakes/${quake.id}`),
    mode: "markers",
    marker: { color, size },
    cliponaxis: false,
    hovertemplate: "%{text}<br>%{x|%Y-%m-%d %H:%M:%S}<extra></extra>",
  });
  const others = quakes.filter((quake) => quake !== main);
  const traces = [
    dots(others.filter((quake) => !quake.stations), t("not recorded"), GREY, 4),
    dots(others.filter((quake) => quake.stations), t("recorded"), INK, 7),
    dots(quakes.filter((quake) => quake === main), t("main shock"), ACCENT, 12),
  ];
  linkPoints(await draw(id, traces, {
    xaxis: axis("", { type: "date", range, tickformat, tickangle: 0, nticks: byId(id).clientWidth < 480 ? 3 : 6 }),
    margin: { l: 64, r: 24, t: 14, b: 40 },
    yaxis: { ...yaxis, visible: quakes.length > 0 },
    showlegend: id === "magnitudes",
    annotations: quakes.length ? [] : [note(whenEmpty)],
  }));
}

const sized = all.filter((quake) => quake.magnitude !== null);
plot("magnitudes", sized, (quake) => quake.magnitude, (quake) => `M ${quake.magnitude.toFixed(1)}`, axis(t("Magnitude")), t("The magnitude is not known yet."));

const peak = (quake) => `${plain(quake.station)}: ${marked(`${figure(inUnit(quake.pga))} ${UNIT}`, quake.pga_mark)}`;
plot("shaking", all.filter((quake) => quake.pga), (quake) => inUnit(quake.pga), peak, logAxis(`PGA, ${UNIT}`), t("No records."));
