// Measured pressures, measured pumps beside their curves, and where the model differs.

import { byId, element, fill } from "./common.js";

const isLow = (sensor) => sensor.pressure !== null && sensor.min !== null && sensor.pressure < sensor.min;
const number = (value, digits = 3) => (value === null ? "" : String(+value.toPrecision(digits)));
const percent = (share) => `${Math.round(share * 100)} %`;
const cell = (text, tone, note) => element("td", { class: tone || "" }, text, ...(note ? [element("small", {}, note)] : []));

export function showMeasured(status) {
  const sensors = Object.entries(status.pressures);
  const pumps = Object.entries(status.measured_pumps);
  byId("measured").hidden = !sensors.length && !pumps.length;
  byId("pressures").hidden = !sensors.length;
  byId("measured-pumps").hidden = !pumps.length;
  fill(byId("pressures").tBodies[0], sensors.map(([node, sensor]) => sensorLine(node, sensor, status.pressure_unit)));
  fill(byId("measured-pumps").tBodies[0], pumps.map(([name, pump]) => pumpLine(name, pump, status.flow_unit)));
  const { due, kept } = status.announced_starts;
  byId("announced").textContent = due ? `Of ${due} starts announced up to 4 h ahead, ${kept} came within 15 min.` : "";
}

export function showDifferences({ model }) {
  fill(byId("differences"), model.map(({ message }) => element("li", {}, message)));
  byId("no-differences").hidden = model.length > 0;
}

// What takes the place of the tanks' answer: always where there are none, and otherwise when a pressure is low.
export function pressureAnswer({ pressures, tanks, pressure_unit: unit }) {
  const all = Object.entries(pressures);
  const low = all.filter(([, sensor]) => isLow(sensor));
  if (!low.length && (Object.keys(tanks).length || !all.length)) return null;
  const unread = all.filter(([, sensor]) => sensor.pressure === null);
  const names = (some) => some.map(([node]) => node).join(", ");
  const detail = (low.length ? low : all)
    .filter(([, sensor]) => sensor.pressure !== null)
    .map(([node, { pressure, min }]) => `${node} is at ${number(pressure)} ${unit}${min === null ? "" : `; its min is ${number(min)} ${unit}`}.`)
    .join(" ");
  if (low.length) return [`Low pressure at ${names(low)}`, detail, "alarm"];
  return unread.length ? [`Pressure at ${names(unread)} not measured`, detail, "caution"] : ["Pressure held", detail, ""];
}

function sensorLine(node, sensor, unit) {
  const unread = sensor.pressure === null;
  return element(
    "tr",
    {},
    cell(node),
    cell(unread ? "Not known" : `${number(sensor.pressure)} ${unit}`, unread ? "caution" : isLow(sensor) && "alarm"),
    cell(sensor.min === null ? "None" : `${number(sensor.min)} ${unit}`),
  );
}

function pumpLine(name, pump, unit) {
  const byCurve = (value) => value !== null && `curve ${number(value)}`;
  const shares = [["flow", pump.flow_share], ["efficiency", pump.efficiency_share]].filter(([, share]) => share !== null);
  return element(
    "tr",
    {},
    cell(name, "", pump.speed !== null && `at ${percent(pump.speed)}`),
    cell(pump.flow === null ? "" : `${number(pump.flow)} ${unit}`, "", byCurve(pump.curve_flow)),
    cell(number(pump.kwh_per_m3), "", byCurve(pump.curve_kwh_per_m3)),
    cell(number(pump.power_kw)),
    cell(shares.map(([what, share]) => `${percent(share)} ${what}`).join(", ") || "Not known yet", pump.worn && "caution", pump.worn && "worn"),
  );
}
