// Follows the run over a WebSocket. Whatever comes from it goes into the page as text, never as markup.

import { connectControls, showControls } from "./controls.js";
import { figure } from "./pen.js";
import { SPAN, TRAIL, drawCertificate, drawPlane, drawRig, drawTorque } from "./pictures.js";
import { RIGS, STATUSES } from "./words.js";

const $ = (id) => document.getElementById(id);
const run = { scene: null, states: [], cycles: [], joint: 0, input: 0, unit: "", tone: "idle", now: 0, push: null };
const heard = { report: null, at: 0, refutation: null, refutedAt: -Infinity, flaw: "", flawAt: -Infinity, stateAt: 0 };
const line = new WebSocket(`ws://${location.host}/live`);
let noticeTimer = null;

// The browser may share its processor with the controller, and every frame that it paints can make a cycle
// late. So all painting happens on one slow tick, and only what has visibly changed is painted.
const TICK = 80; // ms
const TICKS_PER_PLANE = 3;
const TICKS_PER_CHART = 12;
const VISIBLE = 0.015; // The least visible change: in rad or m, or as a share of an axis or of the limit.
let ticks = 0;
let sceneCount = 0;

function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// Return a function that paints only if the numbers that it is given have visibly changed, or the page's looks.
// A painting that returns true is not finished, and is repeated.
function whenChanged(paint) {
  let painted = { numbers: [], looks: "" };
  return (numbers) => {
    const isPushed = performance.now() < run.push?.until;
    const isDark = matchMedia("(prefers-color-scheme: dark)").matches;
    const looks = [sceneCount, run.joint, run.tone, isPushed, isDark, innerWidth, innerHeight, numbers.length].join();
    if (looks === painted.looks && numbers.every((x, k) => Math.abs(x - painted.numbers[k]) < VISIBLE)) return;
    const isUnfinished = paint(run);
    painted = { numbers, looks: isUnfinished ? "" : looks };
  };
}

const updateRig = whenChanged(drawRig);
const updatePlane = whenChanged(drawPlane);
const updateCharts = whenChanged(() => {
  drawTorque(run);
  drawCertificate(run);
});

function notify(text) {
  write("notice", text);
  $("notice").hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("notice").hidden = true), 8000);
}

function showScene(scene) {
  if (!run.scene) {
    $("joint").replaceChildren(...scene.joints.map((name) => new Option(name)));
    $("joint").selectedIndex = scene.driven[0];
  }
  run.scene = scene;
  run.unit = scene.command_unit ? ` ${scene.command_unit}` : "";
  sceneCount++;
  chooseJoint();
  const source = scene.controls ? "simulation" : "external driver: this page only shows";
  const guarantee = scene.controller === "robust" ? [`${scene.guarantee} guarantee`] : [];
  write("about", [scene.joints.join(", "), `${scene.controller} controller`, ...guarantee, source].join(" · "));
  write("rig-title", RIGS[scene.kind] ?? (scene.joints.length > 1 ? "Joints" : "Pendulum"));
  write("torque-title", scene.command_unit ? "Torque, N·m" : "Command");
  write("key-data", `data, ${scene.tuples.toLocaleString("en")} tuples`);
  $("joint-choice").hidden = scene.joints.length < 2;
  $("key-data").hidden = !scene.tuples;
  for (const name of ["safe", "region"]) {
    const set = scene.planes.flatMap((plane) => plane.sets).find((each) => each.name === name);
    $(`key-${name}`).hidden = !set;
    write(`key-${name}`, set?.label ?? "");
  }
  showControls(scene);
}

function chooseJoint() {
  run.joint = $("joint").selectedIndex;
  run.input = run.scene.inputs[run.joint];
}

function showStatus() {
  let { status, message } = heard.report ?? { status: "waiting", message: "" };
  if (line.readyState > WebSocket.OPEN) [status, message] = ["offline", ""];
  else if (heard.report && performance.now() - heard.at > 2500) [status, message] = ["silent", ""];
  else if (status !== "disengaged" && performance.now() - heard.refutedAt < 1500) {
    // A refutation can be over before it has been read, or be hidden behind another status.
    [status, message] = ["refuted", heard.refutation];
  }
  const [tone, meaning] = STATUSES[status] ?? ["warn", ""];
  const isCertified = status === "certified", hasFlaw = isCertified && performance.now() - heard.flawAt < 1000;
  run.tone = hasFlaw ? "warn" : tone;
  if ($("banner").dataset.tone !== run.tone) $("banner").dataset.tone = run.tone;
  write("status", status.replaceAll("_", " "));
  write("meaning", (isCertified && refusal()) || meaning);
  const flaw = hasFlaw ? `But within the last second: ${heard.flaw.replace("out_of_time: ", "")}` : "";
  write("reason", isCertified ? flaw : message.replace(`${status}: `, ""));
  document.body.classList.toggle("stale", status === "offline" || performance.now() - heard.stateAt > 2500);
  $("controls").toggleAttribute("inert", status === "offline");
}

function refusal() {
  const cycle = run.cycles.at(-1), j = run.input;
  if (!cycle || Math.abs(cycle.desired[j] - cycle.torque[j]) < 0.05 * run.scene.limits[j]) return "";
  const [desired, sent] = [cycle.desired[j], cycle.torque[j]].map((u) => figure(u, 2) + run.unit);
  return `The desired ${desired} is refused: the motor gets ${sent}, which is proved if the bounds are true.`;
}

// The positions in the trail behind the rig, and the torques as shares of their limits.
function rigNumbers({ scene, states, cycles }) {
  const positions = states.slice(-12).flatMap((state) => state.slice(1, 1 + scene.joints.length));
  const cycle = cycles.at(-1);
  const torques = cycle ? [cycle.desired, cycle.torque] : [];
  // A bar is short, so it shows a change of torque five times less clearly.
  return [...positions, ...torques.flatMap((all) => all.map((u, k) => u / scene.limits[k] / 5))];
}

// The ends of the trail in the phase plane, as shares of the axes. A measured velocity is noisy, and counts less.
function planeNumbers({ scene, states, joint, now }) {
  const [wide, high] = scene.planes[joint].reach;
  const ends = [states.find((state) => state[0] > now - TRAIL), states.at(-1)].filter(Boolean);
  return ends.flatMap((state) => [state[1 + joint] / wide, state[1 + scene.joints.length + joint] / high / 5]);
}

function tick() {
  if (document.hidden) return;
  ticks++;
  showStatus();
  if (!run.scene) return;
  updateRig(rigNumbers(run));
  if (ticks % TICKS_PER_PLANE === 0) updatePlane(planeNumbers(run));
  if (ticks % TICKS_PER_CHART === 0) updateCharts([run.now]);
  if (ticks % (TICKS_PER_CHART / 2) === 0) showFigures();
}

function showFigures() {
  const state = run.states.at(-1), cycle = run.cycles.at(-1), j = run.joint;
  const fixed = (value) => (value === null ? "unknown" : value.toFixed(2).replace(/^-(?=0\.00)/, "").replace("-", "−"));
  const { joints, units } = run.scene;
  if (state) write("state", `${fixed(state[1 + j])} ${units[j]}, ${fixed(state[1 + joints.length + j])} ${units[j]}/s`);
  if (!cycle) return;
  write("torques", `desired ${figure(cycle.desired[run.input], 2)}, applied ${figure(cycle.torque[run.input], 2)}`);
  write("value", figure(cycle.value) + (cycle.bound === null ? "" : `, bound ${figure(Math.round(1e5 * cycle.bound) / 1e5)}`));
}

// Keep the last SPAN seconds of a series, by its own clock, which may jump back.
function recent(series, time) {
  const now = time(series.at(-1));
  return series.filter((entry) => now - SPAN - 1 < time(entry) && time(entry) <= now);
}

line.onmessage = ({ data }) => {
  const news = JSON.parse(data);
  if (news.scene) showScene(news.scene);
  if (news.states) {
    run.states = recent([...run.states, ...news.states], (state) => state[0]);
    [run.now, heard.stateAt] = [run.states.at(-1)[0], performance.now()];
  }
  for (const cycle of news.cycles ?? []) {
    // A driver without stamps leaves states and cycles on different clocks.
    const lag = Math.abs(run.now - cycle.t) > 60 && run.states.length ? run.now - news.cycles.at(-1).t : 0;
    const t = cycle.t + lag;
    run.cycles.push({ ...cycle, t, follows: Math.abs(t - run.cycles.at(-1)?.t) < 0.45 });
  }
  if (news.cycles) run.cycles = recent(run.cycles, (cycle) => cycle.t);
  if (news.report) {
    [heard.report, heard.at] = [news.report, performance.now()];
    if (news.report.message !== "certified") [heard.flaw, heard.flawAt] = [news.report.message, heard.at];
    if (news.report.refutation) [heard.refutation, heard.refutedAt] = [news.report.refutation, heard.at];
  }
  if (news.notice) notify(news.notice);
  if (news.refusal && Date.now() / 1000 - news.refusal.at < 8) notify(news.refusal.text);
};
setInterval(tick, TICK);
$("joint").onchange = chooseJoint;
connectControls(run, (command) => line.readyState === WebSocket.OPEN && line.send(JSON.stringify(command)));
