// The three headrooms, and the list of alarms.

import { $, element, fill, setText } from "./dom.js";
import { count, fixed } from "./format.js";

const CALENDAR = 3e8;
const STATES = ["warning", "critical", "collapsed", "unknown"];

export function showHeadrooms({ scene: { headline, words } }) {
  const unrated = headline.unrated_lines;
  const lacking = unrated ? `${count(unrated)} ${unrated === 1 ? "line has" : "lines have"} no rating` : "";
  for (const kind of ["thermal", "voltage", "collapse"]) {
    const { text, first, passed } = words.headrooms?.[kind] ?? {};
    const doubt = kind === "thermal" ? lacking : "";
    const parts = text ? [text, doubt && `unknown elsewhere: ${doubt}`] : [doubt ? `unknown: ${doubt}` : "unknown"];
    setText(`${kind}-room`, parts.filter(Boolean).join("; "));
    const cell = $(`${kind}-room`).parentNode;
    cell.dataset.state = passed ? "violated" : !text || doubt ? "unknown" : kind === "collapse" ? words.stability : "normal";
    cell.querySelector(".pill").textContent = first ? "binds first" : "";
  }
}

export function showAlarms({ scene: { alarms, board } }) {
  const open = board.outage ? "not known to have cleared" : "in force";
  fill($("alarms"), [alarms, open], () => alarms.map((alarm) => entry(alarm, open)));
}

function entry({ kind, detail, raised, raised_step: from, cleared, cleared_step: to }, open) {
  const end = cleared === null ? element("b", {}, kind === "unknown" ? "in force" : open) : `cleared ${clock(cleared)}`;
  const item = element(
    "li",
    { title: `Raised at step ${from}${cleared === null ? "" : `, cleared at step ${to}`}` },
    element("p", {}, element("b", { className: "kind" }, kind), ` ${clock(raised)}, `, end),
    element("p", { className: "quiet" }, detail),
  );
  item.dataset.state = STATES.includes(kind) ? kind : "violated";
  item.classList.toggle("cleared", cleared !== null);
  return item;
}

function clock(seconds) {
  const moment = new Date(1000 * seconds);
  if (seconds <= CALENDAR || Number.isNaN(moment.getTime())) return `at ${fixed(seconds, 1, " s")}`;
  const today = moment.toDateString() === new Date().toDateString();
  return moment.toLocaleString([], { dateStyle: today ? undefined : "medium", timeStyle: "medium", hourCycle: "h23" });
}
