// The transport bar of a replay.

import { $, element, fill, setText } from "./dom.js";
import { post } from "./link.js";

const SPEEDS = [0.25, 0.5, 1, 2, 4, 16, 64];
let playing = false;
let dragging = false;
let pending = null;
let asking = false;

/** One request at a time, and only the newest: dragging the slider makes many. */
async function ask(next) {
  pending = next;
  if (asking) return;
  asking = true;
  while (pending) {
    const body = pending;
    pending = null;
    const { accepted, detail } = await post("api/replay", body);
    setText("replay-refusal", accepted ? "" : detail);
  }
  asking = false;
}

export function wireReplay() {
  const slider = $("replay-seek");
  $("replay-play").onclick = () => ask({ playing: !playing });
  $("replay-back").onclick = () => ask({ steps: (pending?.steps ?? 0) - 1 });
  $("replay-forward").onclick = () => ask({ steps: (pending?.steps ?? 0) + 1 });
  $("replay-speed").onchange = () => ask({ speed: Number($("replay-speed").value) });
  slider.oninput = () => ask({ seconds: slider.valueAsNumber });
  slider.onpointerdown = () => (dragging = true);
  slider.onpointerup = slider.onpointercancel = () => (dragging = false);
}

export function showReplay(replay) {
  $("replay").hidden = !replay;
  if (!replay) return;
  playing = replay.playing;
  setText("replay-play", playing ? "Pause" : "Play");
  const moment = new Date(Date.parse(replay.started) + 1000 * replay.seconds).toLocaleString();
  setText("replay-clock", `${replay.seconds.toFixed(1)} of ${replay.length.toFixed(1)} s · ${moment}`);
  $("replay-seek").max = replay.length;
  if (!dragging && !asking) $("replay-seek").value = replay.seconds;
  const speeds = [...new Set([...SPEEDS, replay.speed])].sort((a, b) => a - b);
  fill($("replay-speed"), replay.speed, () =>
    speeds.map((value) => element("option", { value, selected: value === replay.speed }, `${value}×`)),
  );
  for (const node of $("replay").querySelectorAll("button, select, input")) {
    node.disabled = !replay.seekable;
  }
}
