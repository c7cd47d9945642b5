// Levels, pump runs and price on one time axis: the past in solid dark, the plan dashed or pale.

import { byId, levelText, money, outOfBand, seconds, shape, shortOfReserve, supplyText } from "./common.js";

const HOUR = 3600;
const AXIS = 20;
const TITLE = 24;
const TANK_HEIGHT = 84;
const PUMP_HEIGHT = 14;
const PRICE_HEIGHT = 34;
const LEFT = 44;
const FEW_TANKS = 3;

export function drawTimeline(status, history, plan, clock) {
  const svg = byId("timeline");
  const width = svg.clientWidth;
  const now = seconds(status.at);
  const begin = now - (width < 600 ? 12 : 24) * HOUR;
  const end = now + 24 * HOUR;
  const x = (moment) => LEFT + ((Math.min(Math.max(moment, begin), end) - begin) / (end - begin)) * (width - LEFT);
  const sampled = history.at.map(seconds);
  const edge = (slot) => seconds(plan.start) + slot * plan.slot_seconds;
  const frame = { status, history, plan, now, begin, end, x, width, sampled, edge };

  // A few tanks fit on the screen, and are easier to find if they keep their places.
  const tanks = status.tank_order.length > FEW_TANKS ? status.tank_order : Object.keys(status.tanks);
  const rows = [
    ...tanks.map((name) => tankRow(frame, name, status.tanks[name])),
    ...Object.entries(status.links).map(([name, link]) => pumpRow(frame, name, link)),
    priceRow(frame),
  ];
  let top = AXIS;
  const groups = rows.map(({ height, parts }) => {
    const group = shape("g", { transform: `translate(0 ${top + TITLE})` }, ...parts);
    top += TITLE + height + 2;
    return group;
  });
  svg.setAttribute("height", top + AXIS);
  svg.replaceChildren(...groups, ...axis(frame, top, clock));
}

function tankRow(frame, name, tank) {
  const { status, history, plan, now, x, sampled, edge } = frame;
  const y = (level) => TANK_HEIGHT * (1 - (level - tank.bottom) / (tank.top - tank.bottom || 1));
  const past = sampled.map((moment, i) => [moment, history.tanks[name]?.[i] ?? null]);
  const ahead = (plan?.tanks[name] ?? []).map((level, i) => [edge(i), level]).filter(([moment]) => moment > now);
  const reading = tank.level === null ? "no reading" : `${levelText(tank)} ${status.level_unit}`;
  const supply = tank.hours_of_supply === null ? "" : `, ${supplyText(tank, status.tanks)} of supply`;
  const abnormal = outOfBand(tank) || shortOfReserve(tank) || tank.near_floor || !tank.trusted;
  const parts = [
    box(frame, "band", frame.begin, frame.end, y(tank.max), y(tank.min) - y(tank.max)),
    ...status.outages
      .filter((outage) => outage.tank && outage.link === name)
      .map((outage) => box(frame, "out", seconds(outage.begin), seconds(outage.end), 0, TANK_HEIGHT)),
    title(name, tank.booked_out ? "booked out" : reading + supply + (tank.near_floor ? ", near its floor" : "") + (tank.trusted || tank.level === null ? "" : ", not trusted"), abnormal),
    scale(tank.max, y(tank.max) + 12),
    scale(tank.min, Math.max(y(tank.min), y(tank.max) + 24)),
    line(frame, "past", [...past, [now, tank.trusted ? tank.level : null]], y),
    line(frame, tank.planned_breach > 0 ? "planned breach" : "planned", [[now, tank.planned], ...ahead], y),
  ];
  if (tank.level !== null) parts.push(shape("circle", { cx: x(now), cy: y(tank.level), r: 3.5 }));
  return { height: TANK_HEIGHT, parts };
}

function pumpRow(frame, name, link) {
  const { status, history, plan, now, edge } = frame;
  const past = (history.links[name] ?? []).map(({ at, speed }) => [seconds(at), speed]);
  const slots = plan?.pumps[name] ?? plan?.valves[name] ?? [];
  const ahead = slots.map((speed, i) => [Math.max(edge(i), now), speed]).filter((_, i) => slots[i] !== slots[i - 1]);
  const bars = (kind, changes, until) =>
    changes.flatMap(([from, speed], i) => {
      const height = PUMP_HEIGHT * (link.kind === "pump" ? Math.min(speed, 1) : 1);
      return speed ? [box(frame, kind, from, changes[i + 1]?.[0] ?? until, PUMP_HEIGHT - height, height)] : [];
    });
  const outages = status.outages.filter((outage) => !outage.tank && outage.link === name);
  const parts = [
    box(frame, "band", frame.begin, frame.end, 0, PUMP_HEIGHT),
    title(name, pumpState(link).toLowerCase(), !link.available || !link.following),
    ...outages.map((outage) => box(frame, "out", seconds(outage.begin), seconds(outage.end), 0, PUMP_HEIGHT)),
    ...bars("ran", past, now),
    ...bars("will-run", ahead, plan ? edge(slots.length) : now),
  ];
  return { height: PUMP_HEIGHT, parts };
}

export function pumpState(link) {
  if (link.running === null) return "Not known";
  const [on, off] = link.kind === "valve" ? ["Open", "Closed"] : ["Running", "Stopped"];
  const fault = link.locked_out ? ", locked out" : !link.available ? ", not available" : !link.following ? ", not following" : "";
  return (link.running ? on : off) + fault;
}

function priceRow(frame) {
  const { status, history, plan, now, sampled, edge } = frame;
  const steps = (points) => points.flatMap(([moment, price], i) => [[moment, points[i - 1]?.[1] ?? price], [moment, price]]);
  const past = [...sampled.map((moment, i) => [moment, history.price[i]]), [now, status.price]];
  const prices = plan?.prices ?? [];
  const ahead = [...prices, ...prices.slice(-1)].map((price, i) => [edge(i), price]).filter(([moment]) => moment > now);
  const all = [...past, ...ahead].map(([, price]) => price);
  const [low, high] = [Math.min(0, ...all), Math.max(0, ...all)];
  const y = (price) => PRICE_HEIGHT * (1 - (price - low) / (high - low || 1));
  const parts = [
    title("Price", `${money(status.price, status.currency, { maximumSignificantDigits: 4 })} per kWh`, false),
    scale(high, 12),
    scale(low, PRICE_HEIGHT),
    line(frame, "past", steps(past), y),
    line(frame, "planned", steps([[now, status.price], ...ahead]), y),
  ];
  return { height: PRICE_HEIGHT, parts };
}

function axis({ now, begin, end, x, width }, bottom, clock) {
  const everyHours = width < 600 ? 6 : 3;
  const rule = (kind, at, y1, y2) => shape("line", { class: kind, x1: at, x2: at, y1, y2 });
  const label = (text, at, y) => shape("text", { x: at, y, "text-anchor": "middle" }, text);
  const parts = [rule("now", x(now), AXIS - 4, bottom), label("now", x(now), bottom + 14)];
  // By quarter hours, since not every zone lies a whole hour from UTC.
  for (let moment = Math.ceil(begin / 900) * 900; moment < end; moment += 900) {
    const [hour, minute] = clock.time(moment).split(":").map(Number);
    if (minute || hour % everyHours || x(moment) > width - 18) continue;
    const text = hour ? clock.time(moment) : clock.day(moment).slice(0, 3);
    parts.push(rule("grid", x(moment), AXIS - 4, AXIS + 2), label(text, x(moment), 11));
    if (Math.abs(x(moment) - x(now)) > 36) parts.push(label(text, x(moment), bottom + 14));
  }
  return parts;
}

function title(name, value, abnormal) {
  const detail = shape("tspan", { dx: 8, class: abnormal ? "abnormal" : "" }, value);
  return shape("text", { x: 0, y: -5 }, shape("tspan", { class: abnormal ? "name abnormal" : "name" }, name), detail);
}

function scale(value, y) {
  return shape("text", { x: LEFT - 5, y, "text-anchor": "end" }, String(Number(value.toPrecision(3))));
}

function box({ x }, kind, from, to, y, height) {
  return shape("rect", { class: kind, x: x(from), width: Math.max(x(to) - x(from), 0), y, height });
}

// A gap in the readings is a gap in the line.
function line({ x, begin, end }, kind, points, y) {
  const shown = points.filter(([moment]) => moment >= begin && moment <= end);
  const joined = (i) => i > 0 && shown[i - 1][1] !== null && (kind !== "past" || shown[i][0] - shown[i - 1][0] < HOUR);
  const moves = shown.map(([moment, value], i) =>
    value === null ? "" : `${joined(i) ? "L" : "M"}${x(moment).toFixed(1)} ${y(value).toFixed(1)}`,
  );
  return shape("path", { class: kind, d: moves.join("") });
}
