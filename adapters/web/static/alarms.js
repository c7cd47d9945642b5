// The alarm list, the shelf, and what waits for a reset. The daemon gives the order: the gravest first.

import { command } from "./commands.js";
import { byId, element, patch } from "./common.js";

let toShelve;

const keyOf = ({ code, subject }) => JSON.stringify({ code, subject });
const listed = (status) => status.alarms.filter((alarm) => !alarm.cause && !alarm.shelved_until);
export const unacknowledged = (status) => listed(status).filter((alarm) => !alarm.acknowledged);

export function wireAlarms() {
  const send = (name, body, question) => command(name, body, question, byId("alarm-answer"));
  byId("annunciator").onclick = ({ target: { dataset } }) => {
    if (dataset.command === "shelve") {
      toShelve = JSON.parse(dataset.body);
      byId("shelving-what").textContent = dataset.question;
      byId("shelving").showModal();
    } else if (dataset.command) send(dataset.command, JSON.parse(dataset.body), dataset.question);
  };
  byId("acknowledge-all").onclick = () => send("acknowledge", {});
  byId("shelve-not").onclick = () => byId("shelving").close();
  byId("shelve").onclick = () => {
    byId("shelving").close();
    send("shelve", { ...toShelve, duration: byId("shelf-time").value });
  };
}

export function showAlarms(status, clock) {
  const button = (text, name, body, question = "") => {
    const data = { "data-command": name, "data-body": JSON.stringify(body), "data-question": question };
    const node = element("button", { ...data, "data-key": name + data["data-body"] }, text);
    node.disabled = !status.takes_commands;
    return node;
  };
  const alarms = listed(status);
  const waiting = unacknowledged(status).length;
  const resets = resetButtons(status, button);
  patch(byId("alarms"), alarms.map((alarm) => alarmLine(alarm, status, clock, button)));
  patch(byId("shelves"), status.shelves.map((shelf) => shelfLine(shelf, status, clock, button)));
  patch(byId("resets"), resets.length ? [element("span", {}, "Once the cause is mended:"), ...resets] : []);
  const counts = [[alarms.length, "standing"], [waiting, "unacknowledged"], [status.shelves.length, "shelved"]];
  const count = counts.filter(([number]) => number).map((words) => words.join(" ")).join(", ");
  patch(byId("alarm-count"), [new Text(count)]);
  byId("acknowledge-all").hidden = waiting < 2 || !status.takes_commands;
  byId("annunciator").hidden = !count && !resets.length;
  if (byId("annunciator").hidden) byId("alarm-answer").textContent = "";
}

function alarmLine(alarm, status, clock, button) {
  const { code, subject, priority } = alarm;
  const folded = status.alarms.filter((other) => other.cause && keyOf(other.cause) === keyOf(alarm) && !other.shelved_until);
  const buttons = [];
  // Acknowledging an alarm that has gone quiet, or has returned to normal, takes it off the list.
  if (!alarm.acknowledged || !alarm.active) {
    buttons.push(button(alarm.acknowledged ? "Dismiss" : "Acknowledge", "acknowledge", { code, subject }));
  }
  if (priority !== "high") buttons.push(button("Shelve", "shelve", { code, subject }, alarm.message));
  const states = [priority, alarm.acknowledged ? "acknowledged" : "unacknowledged", alarm.active ? "active" : "gone"];
  return element(
    "li",
    { "class": states.join(" "), "data-key": keyOf(alarm) },
    element("b", { class: "priority" }, priority),
    element("time", {}, clock.day(alarm.since)),
    element("div", { class: "what" }, ...wording(alarm), ...(folded.length ? [fold(folded, clock)] : [])),
    element("div", { class: "buttons" }, ...buttons),
  );
}

function wording({ message, count, active, returned, acknowledged }) {
  const gone = returned ? "Returned to normal" : "Quiet for now";
  const tags = [count > 1 && `${count} times`, !active && gone, acknowledged && "Acknowledged"].filter(Boolean);
  return [element("span", { class: "message" }, message), ...tags.map((tag) => element("small", {}, tag))];
}

function fold(alarms, clock) {
  const line = (alarm) => element("li", {}, `${clock.day(alarm.since)} `, ...wording({ ...alarm, acknowledged: false }));
  const summary = element("summary", {}, `${alarms.length} more ${alarms.length > 1 ? "alarms" : "alarm"} with this cause`);
  return element("details", {}, summary, element("ul", {}, ...alarms.map(line)));
}

function shelfLine({ code, subject, until }, status, clock, button) {
  const under = status.alarms.filter((alarm) => alarm.code === code && [null, alarm.subject].includes(subject));
  const name = subject === null ? `every ${code} alarm` : `${code} ${subject}`.trim();
  const what = under.length ? under.map((alarm) => alarm.message).join(" ") : "It does not stand now.";
  return element(
    "li",
    { "data-key": keyOf({ code, subject }) },
    element("span", {}, element("b", {}, `Shelved until ${clock.date(until)}: ${name}.`), ` ${what}`),
    button("Unshelve", "unshelve", { code, subject }),
  );
}

// These are apart from the alarms, since a lock-out outlasts the shelving or folding of its alarm.
function resetButtons({ guard, links, tanks }, button) {
  const reset = (text, subject, question) => button(text, "reset", { subject }, question);
  return [
    ...(guard.latched ? [reset("Reset the supply guard", null, "Let pumpd take charge again once the tanks have recovered?")] : []),
    ...Object.entries(links)
      .filter(([, link]) => link.locked_out)
      .map(([name, link]) => reset(`Reset the lock-out of ${name}`, name, `${name} ${link.locked_out}. Let pumpd start it again?`)),
    ...Object.entries(tanks)
      .filter(([, tank]) => tank.needs_reset)
      .map(([name]) => reset(`Reset the level of ${name}`, name, `Believe the level of ${name} as it reads now?`)),
  ];
}
