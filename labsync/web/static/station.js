import { drawStation } from "./map.js";
import { api, axis, byId, chosen, draw, follow, note, plain, subject, t } from "./plots.js";

const TITLES = {
  offset_s: t("Clock offset, s"),
  battery_v: t("Battery, V"),
  temperature_c: t("Temperature, °C"),
};

// The least range of each axis, chosen so that a healthy line looks flat.
const ALWAYS_SHOWN = { offset_s: [-1, 1], battery_v: [11, 14], temperature_c: [10, 30] };

async function drawHealth() {
  const { curves } = await api(`stations/${encodeURIComponent(subject.station)}/health`, { days: chosen("days") });
  for (const [quantity, title] of Object.entries(TITLES)) {
    const own = curves.filter((curve) => curve.quantity === quantity);
    const traces = own.map((curve) => ({
      x: curve.times.map((seconds) => new Date(seconds * 1000).toISOString()),
      y: curve.values,
      name: plain(curve.recorder),
      mode: curve.times.length > 30 ? "lines" : "lines+markers",
      line: { width: 1.4 },
    }));
    const visible = own.length > 0;
    draw(quantity, traces, {
      xaxis: axis("", { type: "date", visible, nticks: 5, tickformatstops: [{ dtickrange: [null, 86399999], value: "%H:%M\n%Y-%m-%d" }, { dtickrange: [86400000, null], value: "%m-%d\n%Y" }], hoverformat: "%Y-%m-%d %H:%M" }),
      yaxis: axis(title, { visible, autorangeoptions: { include: ALWAYS_SHOWN[quantity] } }),
      showlegend: own.length > 1,
      annotations: visible ? [] : [note(`${title}: ${t("no readings")}`)],
    });
  }
}

if (byId("map")) drawStation("map");
if (byId("battery_v")) follow(["days"], drawHealth);
