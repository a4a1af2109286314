// The header, the row of tiles, and the findings and advice.

import { $, element, fill, setText } from "./dom.js";
import { count, duration, fixed, power } from "./format.js";

const SIGNS = { normal: "✓", unrated: "–", violated: "!", warning: "!", critical: "!!", collapsed: "✕", unknown: "?" };

export function showLink({ page, scene: { board, headline, words } }) {
  const state = board.outage ? "stale" : page.replay ? "replay" : "live";
  document.body.classList.toggle("stale", state === "stale");
  document.title = [words.banner_text, page.site, page.replay ? "replay" : "nosepoint"].filter(Boolean).join(" · ");
  $("link").dataset.state = state;
  setText("link", { stale: "Stale", replay: "Replay", live: "● Live" }[state]);
  setText("site", page.site ?? "");
  $("outage").hidden = !board.outage;
  setText("outage", board.outage ? `Stale: ${board.outage}. Nothing below is current.` : "");
  const decided = headline.final || headline.revised;
  const open = board.progress?.step ?? board.step;
  // A step that is over in a blink would only make this flicker.
  const slow = !board.final && !(board.revised && open === board.step) && (!decided || board.elapsed_seconds > 1);
  const parts = [decided && (words.moment || `step ${headline.step}`), slow && `step ${open} converging`, board.paused && "paused"];
  setText("step", board.outage ? "" : parts.filter(Boolean).join(" · "));
}

export function showGlance(model) {
  const { board, headline, words } = model.scene;
  $("alarm-tile").dataset.state = words.banner;
  setText("alarm", words.banner_text);
  setText("stability", words.stability);
  setText("limits", words.limits);
  setText("alarm-sign", SIGNS[words.banner]);
  $("verdict-tile").dataset.state = headline.verdict;
  $("status").dataset.state = words.status;
  $("weakest").disabled = !headline.weakest_bus;
  $("weakest").classList.toggle("long", headline.weakest_bus?.length > 8);
  $("weakest").onclick = () => model.choose(headline.weakest_bus);
  $("unbalance").hidden = !model.feeder?.phases.length;
  for (const [id, text] of Object.entries(tiles(model))) {
    const figure = ["margin", "weakest", "verdict", "load"].includes(id);
    setText(id, (!board.outage && text) || (figure ? "–" : ""));
  }
  for (const id of ["violations", "notices", "actions", "advice"]) {
    fill($(id).lastElementChild, words[id], () => words[id].map((text) => element("li", {}, text)));
    $(id).hidden = id !== "advice" && !words[id].length;
  }
}

function tiles({ feeder, scene: { headline: record, words } }) {
  const { vsia, min_voltage_pu: lowest } = record;
  const agents = `${count(record.reporting ?? 0)} of ${count(record.agents ?? 0)} agents`;
  const held = ["ok", "degraded"].includes(record.status) && vsia.min != null;
  const lowestAt = [record.min_voltage_bus, record.min_voltage_phase].filter((part) => part != null).join(".");
  return {
    rule: `−0.8 rule: ${words.rule}${held ? ` (VSIA ${fixed(vsia.min, 3)})` : ""}`,
    margin: words.margin,
    "margin-power": record.margin_mw != null && !words.margin_band && words.margin_power,
    "margin-band": words.margin_band && `${words.margin_power}; ${words.margin_band}`,
    "margin-detail": marginDetail(record, feeder),
    weakest: record.weakest_bus,
    "weakest-phase": record.weakest_phase != null && `phase ${record.weakest_phase}`,
    voltage: lowest != null && `lowest voltage ${fixed(lowest, 3)} pu, at ${lowestAt}`,
    unbalance:
      record.max_unbalance_percent != null &&
      `unbalance ${fixed(record.max_unbalance_percent, 2)}%, at ${record.max_unbalance_bus}`,
    "violation-count": record.violations_total && count(record.violations_total),
    verdict: record.verdict,
    status: words.status,
    agreement: record.seconds == null ? agents : `${agents}, in ${duration(record.seconds)}`,
    load: words.load,
    multiplier: record.load_multiplier != null && fixed(record.load_multiplier, 2, "×"),
    nose:
      record.margin_mw != null && record.load_mw != null && record.margin_step === record.step &&
      words.margin !== "not known" && `the nose is at ${power(record.load_mw + record.margin_mw, "W")}`,
  };
}

function marginDetail(record, feeder) {
  if (record.status === "collapsed") return "the load is beyond the nose";
  if (record.margin_step != null && record.margin_step !== record.step) {
    return `as of step ${record.margin_step}`;
  }
  if (record.seconds_to_collapse != null) return `collapse in ${duration(record.seconds_to_collapse)}`;
  return feeder && `warning < ${feeder.warning_percent}%, critical < ${feeder.critical_percent}%`;
}
