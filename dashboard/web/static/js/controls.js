// Commands to the plant, each with its acknowledgement.

import { $, chip, element, fill, setText } from "./dom.js";
import { short } from "./format.js";
import { post } from "./link.js";
import { remembered } from "./storage.js";

const MOST_ACKS = 20;
const token = remembered("sessionStorage", "nosepoint.token");
let algorithmInForce = null;

async function send(label, command) {
  const entry = element("li", {}, element("b", {}, `${label}: sent`));
  entry.dataset.state = "sent";
  $("acks").prepend(entry);
  $("acks").children[MOST_ACKS]?.remove();
  const { accepted, detail } = await post("api/control", command);
  entry.dataset.state = accepted ? "ok" : "critical";
  entry.replaceChildren(element("b", {}, `${label}: ${accepted ? "accepted" : "not accepted"}. `), detail);
}

function onSubmit(id, act) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    act(Object.fromEntries(new FormData($(id))));
  };
}

export function wireControls(model) {
  $("token").value = token.get() ?? "";
  $("token").oninput = () => token.set($("token").value);
  onSubmit("token-row", () => {});
  onSubmit("ramp", ({ to, steps, quantity, phase }) => {
    const buses = model.picked.size ? [...model.picked] : null;
    const only = phase ? { phase: Number(phase) } : {};
    send("Ramp", { command: "ramp", to: Number(to), steps: Number(steps), quantity, buses, ...only });
  });
  for (const [kind, label] of [["loss", "Loss"], ["noise", "Noise"]]) {
    onSubmit(kind, ({ percent }) => send(label, { command: "fault", kind, value: percent / 100 }));
  }
  onSubmit("consensus", ({ algorithm }) => send("Consensus", { command: "consensus", algorithm }));
  // These two do what the button said when it was pressed.
  $("pause").onclick = () => send($("pause").textContent, { command: $("pause").value });
  $("bus-kill").onclick = () => {
    const [bus, { textContent, value }] = [model.focus, $("bus-kill")];
    model.choose(bus);
    send(`${textContent} ${bus}`, { command: "fault", kind: value, buses: [bus] });
  };
  $("reset").onclick = () => send("Reset", { command: "reset" });
  $("revive").onclick = () => send("Revive all", { command: "fault", kind: "revive" });
  $("bus-picked").onchange = () => {
    model.chosen = model.focus;
    model.pick(model.focus);
  };
}

export function showControls(model) {
  const { page, focus, picked, scene } = model;
  const { board, faults } = scene;
  for (const node of document.querySelectorAll(".steers")) node.hidden = !page.controls;
  $("token-row").hidden = !page.token;
  const algorithms = page.algorithms ?? [];
  fill($("consensus-value"), algorithms, () => algorithms.map((name) => new Option(name)));
  const algorithm = board.progress?.consensus ?? board.consensus;
  // Only when it changes, so that a choice that is not yet set stays.
  if (algorithm && algorithm !== algorithmInForce) $("consensus-value").value = algorithmInForce = algorithm;
  // A replay has no controls but its transport bar, which asks for the token too.
  if (page.replay && $("token-row").parentNode !== $("replay")) $("replay").append($("token-row"));

  setText("pause", board.paused ? "Resume" : "Pause");
  $("pause").value = board.paused ? "resume" : "pause";
  const dead = model.status(focus) === "dead" || Boolean(faults?.dead.includes(focus));
  setText("bus-kill", dead ? "Revive agent" : "Kill agent");
  $("bus-kill").value = dead ? "revive" : "crash";
  $("bus-kill").disabled = $("bus-picked").disabled = focus === null;
  $("bus-picked").checked = picked.has(focus);

  const now = (text) => (board.outage ? "unknown" : `now ${text}`);
  setText("loss-now", now(short(100 * (faults?.loss ?? 0), 3, "%")));
  setText("noise-now", now(short(100 * board.noise, 3, "%")));
  setText("consensus-now", now(algorithm ?? "–"));
  const phases = model.feeder?.phases ?? [];
  $("ramp-phase").hidden = !phases.length;
  fill($("ramp-phases"), phases, () => [
    element("option", { value: "" }, "All"),
    ...phases.map((phase) => element("option", { value: phase }, `Phase ${phase}`)),
  ]);
  fill($("picked"), [...picked], () =>
    picked.size
      ? [...picked].map((bus) => chip(`${bus} ×`, () => model.pick(bus), `Leave bus ${bus} out`))
      : ["All buses. Shift-click to pick some."],
  );
}
