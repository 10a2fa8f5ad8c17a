// The four pictures. Each takes what page.js knows of the run.

import { drawCarriedPole } from "./carried.js";
import { Pen, figure, ticks } from "./pen.js";

export const SPAN = 12; // Seconds in the charts.
export const TRAIL = 2.5; // Seconds of the state's trail.
const SECONDS = [[-10, "−10 s"], [-5, "−5 s"], [-0.25, "now"]];

export function drawRig({ scene, states, cycles, joint, tone, push }) {
  if (scene.kind !== "pendulum") return drawCarriedPole({ scene, states, cycles, tone, push });
  const pen = new Pen("rig"), count = scene.joints.length;
  const columns = Math.ceil(Math.sqrt(count)), rows = Math.ceil(count / columns);
  const width = pen.width / columns, height = pen.height / rows, caption = count > 1 ? 16 : 0;
  const length = 0.42 * Math.min(width, height - caption);
  const zero = scene.hangs_at_zero ? Math.PI : 0;
  scene.joints.forEach((name, j) => {
    const x = width * ((j % columns) + 0.5), y = height * (Math.floor(j / columns) + 0.5) - caption / 2;
    const at = (angle, share = 1) => [x + share * length * Math.sin(angle), y - share * length * Math.cos(angle)];
    const link = (angle, share) => at(angle + zero, share);
    const arc = (to, share) => Array.from({ length: 61 }, (_, k) => at((to * k) / 60, share));
    pen.line(arc(2 * Math.PI, 1), "rule", 1.5);
    pen.line([at(0, 0), at(0, 1.12)], "data", 1, [3, 4]);
    for (const stop of j ? [] : scene.stops) pen.line([link(stop, 0.5), link(stop, 1.15)], "bad", 4);
    if (caption) pen.text(name, x, y + height / 2, "center", j === joint ? "ink" : "soft");
    if (!states.length) return;
    const angle = states.at(-1)[1 + j] + zero, cycle = cycles.at(-1), input = scene.driven.indexOf(j);
    for (const [torques, share, colour] of [[cycle?.desired, 0.4, "desired"], [cycle?.torque, 0.3, "applied"]]) {
      if (!torques || input < 0) continue;
      pen.line(arc(2.4 * Math.max(-1, Math.min(1, torques[input] / scene.limits[input])), share), colour, 5);
    }
    states.slice(-12).forEach((past, k) => pen.disc(link(past[1 + j]), 0.13 * length, tone, k / 130));
    pen.line([at(0, 0), at(angle)], "ink", Math.max(0.045 * length, 2));
    pen.disc(at(0, 0), 0.07 * length, "ink");
    pen.disc(at(0, 0), 0.03 * length, "card");
    pen.disc(at(angle), 0.14 * length, tone);
    if (push?.joint === j && performance.now() < push.until) {
      const side = Math.sign(push.share), tip = angle - 0.2 * side, neck = tip - 0.16 * side;
      pen.line([at(neck - side * (0.1 + 0.3 * Math.abs(push.share))), at(neck)], "bad", 4);
      pen.area([at(tip), at(neck, 1.09), at(neck, 0.91)], "bad");
    }
  });
}

let reach = null; // Of the phase plane. It widens at once to hold the trail, and narrows gently.

// Return whether the axes are still narrowing, so that the plane must be drawn again.
export function drawPlane({ scene, states, joint, tone, now }) {
  const pen = new Pen("plane"), plane = scene.planes[joint], count = scene.joints.length;
  const trail = states.filter((s) => s[0] > now - TRAIL).map((s) => [s[1 + joint], s[1 + count + joint], s[0]]);
  const needed = plane.reach.map((least, axis) => Math.max(least, ...trail.map((p) => 1.1 * Math.abs(p[axis]))));
  reach = needed.map((size, axis) => (reach && reach[axis] > 1.05 * size ? (reach[axis] + size) / 2 : size));
  pen.text(scene.units[joint] === "m" ? "position, m" : "θ, rad", 16 + pen.width / 2, pen.height - 6);
  const at = pen.axes([-reach[0], reach[0]], [-reach[1], reach[1]], ticks(reach[0]), ticks(reach[1]), 32);
  const dots = pen.ink("data", 0.6);
  for (const dot of plane.data.filter(([angle]) => Math.abs(angle) < reach[0])) {
    const [x, y] = at(...dot);
    dots.fillRect(x - 1, y - 1, 2, 2);
  }
  for (const { name, rings } of plane.sets) {
    const colour = name === "region" ? "applied" : "good";
    const outline = rings.flatMap((ring) => [...[...ring, ring[0]].map((point) => at(...point)), null]);
    pen.area(outline, colour, 0.14);
    pen.line(outline, colour, 1.5);
  }
  for (const stop of joint ? [] : scene.stops) pen.line([at(stop, -reach[1]), at(stop, reach[1])], "bad", 3);
  pen.text(`velocity, ${scene.units[joint]}/s`, 48, 14, "left");
  const jumps = (a, b) => a && (Math.abs(a[0] - b[0]) > Math.PI || b[2] - a[2] > 0.3);
  const path = trail.flatMap((point, k) => (jumps(trail[k - 1], point) ? [null, at(...point)] : [at(...point)]));
  pen.line(path, "ink", 1.3, [], 0.55);
  if (path.length) {
    pen.disc(path.at(-1), 7, tone);
    pen.disc(path.at(-1), 3.5, "ink");
  }
  return reach.some((size, axis) => size > needed[axis]);
}

// The points of one quantity, with the pen lifted where it is unknown or no cycle ran.
function curve(cycles, now, at, quantity) {
  return cycles.flatMap((cycle, k) => {
    const value = quantity(cycle), point = value === null ? null : at(cycle.t - now, value);
    return cycle.follows || !k ? [point] : [null, point];
  });
}

// The runs of neighbouring cycles that pass the test, each with the cycle before it.
function stretches(cycles, test) {
  const found = [];
  cycles.forEach((cycle, k) => {
    if (!k || !cycle.follows || !test(cycle)) return;
    if (found.at(-1)?.at(-1) === cycles[k - 1]) found.at(-1).push(cycle);
    else found.push([cycles[k - 1], cycle]);
  });
  return found;
}

export function drawTorque({ scene, cycles, input, now }) {
  const pen = new Pen("torque"), limit = scene.limits[input], top = 1.2 * limit;
  const at = pen.axes([-SPAN, 0], [-top, top], SECONDS, [-limit, 0, limit].map((u) => [u, figure(u)]));
  for (const part of stretches(cycles, (cycle) => !["unproved", "disengaged"].includes(cycle.status))) {
    const edge = (name) => part.map((cycle) => at(cycle.t - now, cycle[name][input]));
    pen.area([...edge("desired"), ...edge("torque").reverse()], "desired", 0.22);
  }
  pen.line(curve(cycles, now, at, (cycle) => cycle.desired[input]), "desired", 2.5);
  pen.line(curve(cycles, now, at, (cycle) => cycle.torque[input]), "applied", 1.6);
}

// The axis is linear near zero and logarithmic beyond, so that it shows both a swing and a balance.
export function drawCertificate({ scene, cycles, now }) {
  const pen = new Pen("certificate"), values = cycles.flatMap((cycle) => [cycle.value, cycle.bound]);
  const unit = 10 ** Math.floor(Math.log10(scene.level || Math.max(1e-6, ...values.map(Math.abs)) / 10));
  const scaled = (value) => (value === null ? null : Math.asinh(value / unit));
  const low = scaled(Math.min(-scene.level, ...values)) - 0.3, high = scaled(Math.max(unit, ...values)) + 0.3;
  const marks = [[0, "0"]];
  for (let size = unit; size < 1e9 * unit; size *= 10) {
    for (const value of [size, -size]) {
      const y = scaled(value), apart = marks.every(([other]) => Math.abs(y - other) > (high - low) / 8);
      if (low < y && y < high && apart) marks.push([y, figure(value)]);
    }
  }
  const at = pen.axes([-SPAN, 0], [low, high], SECONDS, marks);
  const shades = [["data", (c) => !["certified", "refuted"].includes(c.status)], ["bad", (c) => c.status === "refuted"]];
  for (const [colour, test] of shades) {
    for (const part of stretches(cycles, test)) {
      const from = part[0].t - now, to = part.at(-1).t - now;
      pen.area([at(from, low), at(to, low), at(to, high), at(from, high)], colour, 0.22);
    }
  }
  pen.line(curve(cycles, now, at, (cycle) => scaled(cycle.value)), "ink", 1.6);
  pen.line(curve(cycles, now, at, (cycle) => scaled(cycle.bound)), "good", 2, [5, 5]);
}
