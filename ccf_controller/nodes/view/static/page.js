// Follows the run over a WebSocket. Whatever comes from it goes into the page as text, never as markup.

import { connectControls, showControls } from "./controls.js";
import { figure } from "./pen.js";
import { SPAN, drawCertificate, drawPlane, drawRig, drawTorque } from "./pictures.js";
import { RIGS, STATUSES } from "./words.js";

const $ = (id) => document.getElementById(id);
const write = (id, text) => $(id).textContent === text || ($(id).textContent = text);
const run = { scene: null, states: [], cycles: [], joint: 0, tone: "idle", now: 0, push: null };
const heard = { report: null, at: 0, refutation: null, refutedAt: -Infinity, flaw: "", flawAt: -Infinity, stateAt: 0 };
const line = new WebSocket(`ws://${location.host}/live`);
let noticeTimer = null, frame = null;
const drawn = { pose: "", at: 0 };
const charts = [[drawPlane, 100], [drawTorque, 200], [drawCertificate, 200], [showFigures, 200]].map(
  ([paint, period]) => ({ paint, period, due: 0 }),
);

function notify(text) {
  write("notice", text);
  $("notice").hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("notice").hidden = true), 8000);
}

function showScene(scene) {
  if (!run.scene) {
    $("joint").replaceChildren(...scene.joints.map((name) => new Option(name)));
    $("joint").selectedIndex = run.joint = scene.kind === "pendulum" ? 0 : 1;
  }
  run.scene = scene;
  const source = scene.controls ? "simulation" : "external driver: this page only shows";
  const guarantee = scene.controller === "robust" ? [`${scene.guarantee} guarantee`] : [];
  write("about", [scene.joints.join(", "), `${scene.controller} controller`, ...guarantee, source].join(" · "));
  write("rig-title", RIGS[scene.kind] ?? (scene.joints.length > 1 ? "Joints" : "Pendulum"));
  write("torque-title", scene.command_unit ? "Torque, N·m" : "Command");
  write("key-data", `data, ${scene.tuples.toLocaleString("en")} tuples`);
  write("key-safe", scene.planes[0].region.length ? "target set" : "safe set");
  $("joint-choice").hidden = scene.joints.length < 2;
  $("key-data").hidden = !scene.tuples;
  for (const set of ["safe", "region"]) $(`key-${set}`).hidden = !scene.planes.some((plane) => plane[set].length);
  showControls(scene);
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
  $("banner").dataset.tone = run.tone = hasFlaw ? "warn" : tone;
  write("status", status.replaceAll("_", " "));
  write("meaning", (isCertified && refusal()) || meaning);
  const flaw = hasFlaw ? `But within the last second: ${heard.flaw.replace("out_of_time: ", "")}` : "";
  write("reason", isCertified ? flaw : message.replace(`${status}: `, ""));
  document.body.classList.toggle("stale", status === "offline" || performance.now() - heard.stateAt > 2500);
  $("controls").inert = status === "offline";
}

function refusal() {
  const cycle = run.cycles.at(-1), j = run.joint;
  if (!cycle || Math.abs(cycle.desired[j] - cycle.torque[j]) < 0.05 * run.scene.limits[j]) return "";
  const [desired, sent] = [cycle.desired[j], cycle.torque[j]].map((u) => figure(u, 2) + run.scene.command_unit);
  return `The desired ${desired} is refused: the motor gets ${sent}, which is proved if the bounds are true.`;
}

// The browser may share its processor with the controller. So a frame draws one chart at most, the one that
// has waited longest, and the joints only if they have moved.
function pose() {
  const { scene, states, cycles, joint, tone, push } = run, cycle = cycles.at(-1);
  const angles = states.slice(-12).flatMap((state) => state.slice(1, 1 + scene.joints.length));
  const torques = cycle ? [cycle.desired, cycle.torque].flatMap((all) => all.map((u, j) => u / scene.limits[j])) : [];
  const rounded = [...angles, ...torques].map((value) => Math.round(300 * value));
  return `${rounded} ${joint} ${tone} ${performance.now() < push?.until} ${innerWidth} ${innerHeight}`;
}

function draw() {
  frame = null;
  showStatus();
  if (!run.scene) return;
  const now = performance.now(), shape = pose();
  if (shape !== drawn.pose || now - drawn.at > 1000) {
    drawRig(run);
    [drawn.pose, drawn.at] = [shape, now];
  }
  const chart = charts.reduce((a, b) => (b.due < a.due ? b : a));
  if (chart.due > now) return;
  chart.due = now + chart.period;
  chart.paint(run);
}

function showFigures() {
  const state = run.states.at(-1), cycle = run.cycles.at(-1), j = run.joint;
  const fixed = (value) => (value === null ? "unknown" : value.toFixed(2).replace(/^-(?=0\.00)/, "").replace("-", "−"));
  const { joints, units } = run.scene;
  if (state) write("state", `${fixed(state[1 + j])} ${units[j]}, ${fixed(state[1 + joints.length + j])} ${units[j]}/s`);
  if (!cycle) return;
  write("torques", `desired ${figure(cycle.desired[j], 2)}, applied ${figure(cycle.torque[j], 2)}`);
  write("value", figure(cycle.value) + (cycle.bound === null ? "" : `, bound ${figure(cycle.bound)}`));
}

const redraw = () => (frame ??= requestAnimationFrame(draw));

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
  redraw();
};
line.onclose = redraw;
setInterval(redraw, 500);
$("joint").onchange = () => (run.joint = $("joint").selectedIndex);
connectControls(run, (command) => line.readyState === WebSocket.OPEN && line.send(JSON.stringify(command)));
