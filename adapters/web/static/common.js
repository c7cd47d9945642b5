// Ids come from the model and may hold any character, so text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);
export const seconds = (iso) => Date.parse(iso) / 1000;

export function element(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function shape(tag, attributes, ...children) {
  return filled(document.createElementNS(byId("timeline").namespaceURI, tag), attributes, children);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Leaves the children alone while they are the same, so that an update loses no click, choice or selected text.
export function fill(parent, children) {
  const same = children.length === parent.children.length && children.every((c, i) => c.isEqualNode(parent.children[i]));
  if (!same) parent.replaceChildren(...children);
}

// Like `fill`, for children whose text keeps changing: each stays the same node while its `data-key` does, so that a
// button keeps its focus, and a click never lands on the button of something else that has taken its place.
export function patch(parent, children) {
  const keyOf = (node) => `${node.nodeName} ${node.dataset?.key}`;
  const spare = [...parent.childNodes];
  const nodes = children.map((child) => {
    const index = spare.findIndex((node) => keyOf(node) === keyOf(child));
    return index < 0 ? child : updated(spare.splice(index, 1)[0], child);
  });
  for (const node of spare) node.remove();
  nodes.forEach((node, i) => node === parent.childNodes[i] || parent.insertBefore(node, parent.childNodes[i] ?? null));
}

function updated(node, wanted) {
  if (node.isEqualNode(wanted)) return node;
  if (node.nodeType === Node.TEXT_NODE) return Object.assign(node, { data: wanted.data });
  // Whether a fold is open is the reader's choice.
  for (const name of node.getAttributeNames()) if (name !== "open" && !wanted.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of wanted.attributes) node.setAttribute(name, value);
  patch(node, [...wanted.childNodes]);
  return node;
}

// Times are the site's, wherever the browser is.
export function siteClock(timeZone) {
  const format = (options) => {
    const formatter = new Intl.DateTimeFormat("en-GB", { timeZone, hour: "2-digit", minute: "2-digit", ...options });
    return (moment) => formatter.format(1000 * (typeof moment === "string" ? seconds(moment) : moment));
  };
  return {
    time: format({}),
    day: format({ weekday: "short" }),
    date: format({ weekday: "short", day: "numeric", month: "short" }),
  };
}

export const outOfBand = (tank) => tank.level !== null && (tank.level < tank.min || tank.level > tank.max);

// A currency's code follows the amount, and its sign goes before it.
export function money(amount, currency, digits = { minimumFractionDigits: 2, maximumFractionDigits: 2 }) {
  const figure = Math.abs(amount).toLocaleString("en-GB", digits);
  const sign = amount < 0 && /[1-9]/.test(figure) ? "-" : "";
  return /[\p{L}.]$/u.test(currency) ? `${sign}${figure} ${currency}` : `${sign}${currency}${figure}`;
}

// Hours of supply are followed for a day, or for the longest reserve, and no further.
export function supplyText(tank, tanks) {
  const most = Math.max(24, ...Object.values(tanks).map((one) => one.reserve_hours));
  return tank.hours_of_supply < most ? `${tank.hours_of_supply.toFixed(1)} h` : `over ${most} h`;
}

export function shortOfReserve(tank) {
  return tank.hours_of_supply !== null && tank.hours_of_supply < tank.reserve_hours;
}

// Two decimals, or three where two would hide that the level is out of its band. It is never "-0.00".
export function levelText(tank) {
  const digits = outOfBand(tank) && !outOfBand({ ...tank, level: +tank.level.toFixed(2) }) ? 3 : 2;
  return (+tank.level.toFixed(digits)).toFixed(digits);
}
