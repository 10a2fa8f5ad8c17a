// A cart-pole from the side, and a rotary pendulum from the front and a little above.

import { Pen } from "./pen.js";

const TILT = 0.3; // How much of the depth shows as height.
const ARM = 0.62; // The arm's length, over the pole's.

// Each rig draws what stands still. It returns where its joint is at p, and the pole's tip at p and θ.
function cart(pen, [low, high], lever) {
  const reach = (high - low) / 2, metres = Math.min(1.5 / Math.abs(lever), 3 * reach); // A uniform rod's length.
  const scale = Math.min((0.4 * pen.width) / reach, (0.42 * pen.height) / metres), length = scale * metres;
  const joint = (p) => [pen.width / 2 + scale * (p - (low + high) / 2), pen.height / 2];
  const [[left, y], [right]] = [joint(low), joint(high)], half = 0.16 * length;
  pen.line([[left - half, y], [right + half, y]], "data", 3);
  for (const x of [left - half - 2, right + half + 2]) pen.line([[x, y - 14], [x, y + 14]], "bad", 4);
  const tip = (p, angle) => [joint(p)[0] + length * Math.sin(angle), y - length * Math.cos(angle)];
  const body = (p) => {
    const corners = [[-1, -0.5], [1, -0.5], [1, 0.5], [-1, 0.5]];
    pen.area(corners.map(([a, b]) => [joint(p)[0] + half * a, y + half * b]), "soft");
  };
  return { joint, tip, body, length };
}

function rotary(pen, [low, high]) {
  const length = Math.min(0.38 * pen.height, 0.36 * pen.width), middle = (low + high) / 2;
  const hub = [pen.width / 2, 0.44 * pen.height];
  const at = (p, out, along = 0, up = 0) => {
    const [sin, cos] = [Math.sin(p - middle), Math.cos(p - middle)];
    return [hub[0] + length * (out * sin + along * cos), hub[1] + length * (TILT * (out * cos - along * sin) - up)];
  };
  const base = [[-1, 0.2], [1, 0.2], [1, 2.2], [-1, 2.2]];
  pen.area(base.map(([a, b]) => [hub[0] + 0.26 * length * a, hub[1] + 0.26 * length * b]), "rule");
  pen.line(Array.from({ length: 61 }, (_, k) => at(low + ((high - low) * k) / 60, ARM)), "data", 1, [3, 4]);
  for (const stop of [low, high]) pen.line([at(stop, 0.85 * ARM), at(stop, 1.15 * ARM)], "bad", 4);
  const joint = (p) => at(p, ARM), tip = (p, angle) => at(p, ARM, Math.sin(angle), Math.cos(angle));
  const body = (p) => {
    pen.line([hub, joint(p)], "soft", 0.06 * length);
    pen.disc(hub, 0.08 * length, "soft");
  };
  return { joint, tip, body, length };
}

export function drawCarriedPole({ scene, states, cycles, tone, push }) {
  const pen = new Pen("rig"), stops = scene.stops.length ? scene.stops : [-1, 1];
  const { joint, tip, body, length } = (scene.kind === "cart" ? cart : rotary)(pen, stops, scene.lever);
  if (!states.length) return;
  const tipOf = (state) => tip(state[1], Math.sign(scene.lever) * state[2]); // The encoders may be opposed.
  const state = states.at(-1), [x, y] = joint(state[1]), cycle = cycles.at(-1);
  body(state[1]);
  for (const [inputs, drop, colour] of [[cycle?.desired, 0.2, "desired"], [cycle?.torque, 0.27, "applied"]]) {
    if (!inputs) continue;
    const share = Math.max(-1, Math.min(1, inputs[0] / scene.limits[0]));
    pen.line([[x, y + drop * length], [x + 0.6 * share * length, y + drop * length]], colour, 5);
  }
  states.slice(-12).forEach((past, k) => pen.disc(tipOf(past), 0.07 * length, tone, k / 130));
  pen.line([[x, y], tipOf(state)], "ink", Math.max(0.04 * length, 2));
  pen.disc([x, y], 0.05 * length, "ink");
  pen.disc([x, y], 0.02 * length, "card");
  pen.disc(tipOf(state), 0.08 * length, tone);
  if (push && performance.now() < push.until) {
    const side = Math.sign(push.share) * length, point = x - 0.2 * side, neck = point - 0.14 * side;
    pen.line([[neck - side * (0.1 + 0.3 * Math.abs(push.share)), y], [neck, y]], "bad", 4);
    pen.area([[point, y], [neck, y - 0.08 * length], [neck, y + 0.08 * length]], "bad");
  }
}
