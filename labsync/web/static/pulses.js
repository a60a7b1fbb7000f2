// A functional test's channels, each over its reference test.
import { ACCENT, GREY, INK, UNIT, api, axis, byId, draw, inUnit, note, plain, t } from "./plots.js";

let latestRequest = 0;

export async function drawTest(record) {
  const request = ++latestRequest;
  const { channels } = await api(`records/${record}/test`);
  if (request !== latestRequest) return;
  const holder = byId("test-plots");
  for (const old of holder.children) Plotly.purge(old);
  holder.replaceChildren(...channels.map(() => Object.assign(document.createElement("div"), { className: "plot small" })));
  for (const [at, { row, pulse, reference, reference_time }] of channels.entries()) {
    const line = (series, name, color, width) => series && { x: series.times, y: series.values.map(inUnit), name, mode: "lines", line: { color, width } };
    const traces = [
      line(reference, t("Reference, {day}", { day: reference_time?.slice(0, 10) }), GREY, 4),
      line(pulse, t("This test"), row.test === "failed" ? ACCENT : INK, 1.3),
    ].filter(Boolean);
    const title = t("Channel {number} ({name})", { number: row.channel, name: plain(row.name) });
    draw(holder.children[at], traces, {
      xaxis: axis(t("Time, s")),
      yaxis: axis(`${title}, ${UNIT}`),
      annotations: pulse ? [] : [note(t("This test shows no pulse."), { bgcolor: "#fff" })],
      showlegend: true,
    });
  }
}
