// Keeps the page up to date, and says so when it cannot.

import { showAlarms, unacknowledged, wireAlarms } from "./alarms.js";
import { showCommands, wireCommands } from "./commands.js";
import { byId, element, fill, levelText, money, outOfBand, seconds, shortOfReserve, siteClock, supplyText } from "./common.js";
import { pressureAnswer, showDifferences, showMeasured } from "./measured.js";
import { showRules, wireRules } from "./rules.js";
import { drawTimeline, pumpState } from "./timeline.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 5000;
const STATES = {
  starting: ["Starting: the PLC is in charge", "caution"],
  advisory: ["Advisory: the PLC is in charge", ""],
  in_charge: ["pumpd is in charge", ""],
  degraded: ["In charge, degraded", "caution"],
  handed_back: ["Handed back to the PLC", "caution"],
  paused: ["Paused: the PLC is in charge", "caution"],
};

let last; // { status, history, plan, version }, as last fetched

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

async function refresh() {
  try {
    const status = await get("api/status");
    // The history and the plan are large, so they are fetched only when they can have changed.
    const running = Object.values(status.links).map((link) => link.running);
    const version = JSON.stringify([Math.floor(seconds(status.at) / 300), status.plan?.begins, status.plan?.cost, running]);
    const [history, plan] =
      version === last?.version
        ? [last.history, last.plan]
        : await Promise.all([get("api/history"), status.plan && get("api/plan")]);
    last = { status, history, plan, version };
    show(last);
    showLost(status.healthy ? "" : "pumpd's controlling loop is stuck.");
  } catch (error) {
    console.warn(error);
    showLost("No contact with pumpd.");
  }
}

function showLost(problem) {
  const since = last ? ` This is how things stood on ${siteClock(last.status.timezone).day(last.status.at)}.` : "";
  const text = problem && `${problem}${since} Look at SCADA: if the heartbeat has stopped, the PLC is in charge.`;
  if (byId("lost").textContent !== text) byId("lost").textContent = text;
  byId("lost").hidden = !problem;
  document.body.classList.toggle("lost", Boolean(problem));
  if (problem) {
    for (const id of ["control", "tanks", "next"]) answer(id, "Not known", "", "");
    document.title = problem;
  }
}

function show({ status, history, plan }) {
  const clock = siteClock(status.timezone);
  const [state, tone] = STATES[status.state];
  const waiting = unacknowledged(status).length;
  document.title = `${waiting ? `(${waiting}) ` : ""}${state} · ${status.site}`;
  byId("site").textContent = status.site;
  byId("clock").textContent = `${clock.date(status.at)} ${status.timezone}${status.demo ? ", simulated" : ""}`;
  const reason = status.summary.replace(/^[^:]*: (.)/, (_, first) => first.toUpperCase());
  const partly = Object.values(status.stations).some((station) => station.state === "handed_back");
  answer("control", state, reason, status.reason === "supply_guard" ? "alarm" : partly ? "caution" : tone);
  const pressure = pressureAnswer(status);
  byId("tanks").querySelector("h2").textContent = pressure ? "Pressure" : "Tanks";
  answer("tanks", ...(pressure ?? tanksAnswer(status)));
  answer("next", ...nextAnswer(status, clock));
  showAlarms(status, clock);
  const event = (at, message, kind) =>
    element("li", { class: kind }, element("time", {}, clock.day(at)), element("span", {}, message));
  // The start of each hourly search would bury the rest; the plan that it makes is listed.
  const decisions = status.decisions.filter((one) => one.kind !== "search" || one.subject !== "schedule");
  fill(byId("decisions"), decisions.map((one) => event(one.at, one.message, `kind-${one.kind}`)).reverse());
  fill(byId("pumps"), Object.entries(status.links).map(([name, link]) => pumpLine(name, link, clock)));
  fill(byId("outages"), status.outages.map((outage) => outageLine(outage, clock)));
  byId("costs").textContent = costs(status, clock);
  drawTimeline(status, history, plan, clock);
  showCommands(status);
  showRules(status, clock);
  showMeasured(status);
  showDifferences(status);
}

function answer(id, headline, detail, tone) {
  byId(id).className = tone;
  byId(id).querySelector("strong").textContent = headline;
  byId(id).querySelector("p").textContent = detail;
}

function tanksAnswer({ alarms, tanks, tank_order: order, guard, level_unit: unit }) {
  const all = order.map((name) => [name, tanks[name]]);
  if (!all.length) return ["No tanks", "", ""];
  const named = (test) => {
    const names = all.filter(([name, tank]) => test(tank, name)).map(([name]) => name);
    return names.length > 3 ? `${names.length} tanks` : names.join(", ");
  };
  const [name, tank] = all.find(([, one]) => one.trusted && one.level <= one.max) ?? [];
  const lowest = tank ? `Lowest: ${name} at ${levelText(tank)} ${unit}; its floor is ${+tank.min.toFixed(3)} ${unit}.` : "";
  const holds = (code, subject) => alarms.some((one) => one.active && one.code === code && one.subject === subject);
  const troubles = [
    [named((one, id) => one.trusted && holds("tank_low", id)), "below band", "alarm"],
    [named((_, id) => holds("overflow", id)), "at risk of overflow", "alarm"],
    [named((one) => one.trusted && one.level < one.min), "just below band", "caution"],
    [named((one) => one.trusted && outOfBand(one)), "above band", "caution"],
    [named((one) => !one.trusted && !one.booked_out), "not measured", "caution"],
    [named((_, id) => guard.tanks.includes(id)), "yet to recover", "caution"],
    [named(shortOfReserve), "short of reserve", "caution"],
    [named((one) => one.near_floor), "near the floor", "caution"],
    [named((one) => one.planned_breach > 0 && holds("plan_breaks_limit", "")), "heading out of band", "caution"],
    [named((one) => one.booked_out), "booked out", ""],
  ];
  const [names, trouble, tone] = troubles.find(([found]) => found) ?? [];
  const detail = [lowest, firstDry(tanks)].filter(Boolean).join(" ");
  return names ? [`${names} ${trouble}`, detail, tone] : ["All in band", detail, ""];
}

function firstDry(tanks) {
  const known = Object.entries(tanks).filter(([, tank]) => tank.hours_of_supply !== null);
  const [name, tank] = known.sort(([, a], [, b]) => a.hours_of_supply - b.hours_of_supply)[0] ?? [];
  return tank ? `With no pump, ${name} lasts ${supplyText(tank, tanks)}.` : "";
}

function nextAnswer(status, clock) {
  if (!status.plan) return ["No plan yet", status.search.running ? "The search is running." : "", ""];
  const links = Object.entries(status.links);
  const switches = links
    .filter(([, link]) => link.next_switch)
    .sort(([, a], [, b]) => seconds(a.next_switch.at) - seconds(b.next_switch.at))
    .map(([name, link]) => ({ ...link.next_switch, text: `${name} ${nextSwitch(link, clock.time)}` }));
  const why = (one) => `${capital(one.purpose)}.`;
  // Only where the PLC is in charge is a switch that is due something for the operator to do.
  const advised = links.filter(([, link]) => link.due_switch && link.commanded === null);
  const note = ["in_charge", "degraded"].includes(status.state) ? "" : " Advice only: pumpd is not in charge.";
  if (advised.length) {
    const [first, ...others] = advised.map(([name, link]) => `${dueVerb(link)} ${name}`);
    const also = others.length ? ` Also ${others.join(", ")}.` : "";
    return [`${capital(first)} now`, why(advised[0][1].due_switch) + also + note, ""];
  }
  const [first, ...later] = switches;
  const then = later.find((one) => one.setpoint) ?? later[0];
  const detail = [first && why(first), then && `Later, ${then.text}.`].filter(Boolean).join(" ");
  return [first?.text ?? "No switch planned", detail + note, ""];
}

function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function verb(kind, setpoint) {
  return (kind === "valve" ? ["close", "open"] : ["stop", "start"])[setpoint ? 1 : 0];
}

function dueVerb({ kind, due_switch: due }) {
  return verb(kind, due.setpoint);
}

function nextSwitch({ kind, next_switch: next }, format) {
  return next ? `${verb(kind, next.setpoint)}s ${format(next.at)}` : "";
}

// The plan's next switch makes sense only after the one that is due, if the pump is not as the plan has it.
function switchesText(link, clock) {
  const next = nextSwitch(link, clock.day);
  if (!link.due_switch) return link.running === null || link.running === link.planned > 0 ? next : "";
  const due = link.commanded === null ? `${dueVerb(link)} now` : `due to ${dueVerb(link)}`;
  return next ? `${due}, then ${next}` : due;
}

function pumpLine(name, link, clock) {
  const cell = (text, abnormal, ...notes) =>
    element("td", { class: abnormal ? "caution" : "" }, text, ...notes.filter(Boolean).map((note) => element("small", {}, note)));
  const setting = link.kind === "pump" ? `${Math.round(link.commanded * 100)} %` : +link.commanded?.toFixed(2);
  const commanded = link.commanded === null ? "None" : { 0: "Off", 1: "On" }[link.commanded] ?? `On, ${setting}`;
  const until = link.held_until ? ` to ${clock.day(link.held_until)}` : "";
  const limited = link.max_starts !== null;
  return element(
    "tr",
    {},
    cell(name),
    cell(pumpState(link), !link.available || !link.following),
    cell(link.held === null ? commanded : `Held ${link.held ? "on" : "off"}${until}`, link.held !== null),
    cell(
      limited ? `${link.starts} of ${link.max_starts}` : link.starts,
      limited && link.starts > link.max_starts,
      link.failed_starts && `${link.failed_starts} failed in a row`,
      link.assumed_starts && `${link.assumed_starts} more assumed`,
    ),
    cell(switchesText(link, clock), false, (link.due_switch ?? link.next_switch)?.purpose),
  );
}

function outageLine({ number, link, tank, begin, end }, clock) {
  const cancel = element("button", { "data-number": number }, "Cancel");
  return element("li", {}, `Outage ${number}: ${tank ? "tank " : ""}${link}, ${clock.date(begin)} to ${clock.date(end)} `, cancel);
}

function costs({ plan, totals, saving, currency, power_kw: power }, clock) {
  const planned = plan ? [`The plan of ${clock.time(plan.begins)} costs ${money(plan.cost, currency)}.`, ...plan.notes] : [];
  const spent = `Since ${clock.date(totals.since)}: spent ${money(totals.cost, currency)} on energy. ${saving.summary}`;
  return [`Power ${Math.round(power)} kW.`, ...planned, spent].join(" ");
}

wireCommands(refresh);
wireAlarms();
wireRules();
addEventListener("resize", () => last && drawTimeline(last.status, last.history, last.plan, siteClock(last.status.timezone)));
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
