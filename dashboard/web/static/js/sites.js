// The ranking of sites. The server ranks and words them; without its answer, all are stale.

import { $, element, fill, setText } from "./dom.js";
import { get, sleep } from "./link.js";
import { followTheme } from "./theme.js";

const EVERY_SECONDS = 1;
const VALID_SECONDS = 4;
const WORDS = { unrated: "stable; loading unknown" };
const NOTHING = { state: "stale", margin: "–", room: "–", weakest: "–", limits: "unknown", note: "" };

let answer = { counts: {}, sites: [] };
let askedAt = null;

function pill(state, text = state) {
  const node = element("span", { className: "pill" }, text);
  node.dataset.state = state;
  return node;
}

function row({ place, cells, limit_alarm }) {
  const shown = { place, ...cells, state: pill(cells.state === "stable" ? "unrated" : cells.state, cells.state) };
  const keys = ["place", "site", "state", "margin", "room", "weakest", "limits", "note"];
  const node = element("tr", {}, ...keys.map((key) => element("td", { className: key }, shown[key])));
  node.dataset.limits = limit_alarm;
  return node;
}

function draw() {
  // By the calendar, which runs on while the computer sleeps.
  const lost = askedAt === null || Math.abs(Date.now() - askedAt) > VALID_SECONDS * 1000;
  const sites = answer.sites.map(({ cells, limit_alarm }, index) =>
    lost
      ? { place: "–", cells: { ...cells, ...NOTHING }, limit_alarm: "unknown" }
      : { place: index + 1, cells, limit_alarm },
  );
  const counts = Object.entries(lost ? { stale: sites.length } : answer.counts).filter(([, n]) => n);
  const wanted = $("find-site").value.trim().toLowerCase();
  const found = sites.filter(({ cells }) => cells.site.toLowerCase().includes(wanted) || cells.state === wanted);
  const live = !lost && answer.online;
  setText("link", live ? "Live" : "Stale");
  $("link").dataset.state = live ? "live" : "stale";
  setText("outage", `Nothing is known: no word from ${lost ? "the server" : "the broker"}.`);
  $("outage").hidden = live;
  fill($("counts"), counts, () =>
    counts.length ? counts.map(([state, n]) => pill(state, `${n} ${WORDS[state] ?? state}`)) : ["No site has been heard."],
  );
  fill($("rows"), found, () => found.map(row));
}

followTheme(() => {});
$("find-site").oninput = draw;
document.addEventListener("visibilitychange", draw);
setInterval(draw, 500);
for (;;) {
  const began = Date.now();
  const fresh = await get("api/sites", {}, VALID_SECONDS);
  if (fresh) [answer, askedAt] = [fresh, began];
  draw();
  await sleep(EVERY_SECONDS);
}
