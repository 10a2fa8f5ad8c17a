// Drawing on a canvas in CSS pixels, with the colours of the style sheet.

// Asking the style sheet is slow, so each colour is asked for once per colour scheme.
const colours = new Map();
matchMedia("(prefers-color-scheme: dark)").onchange = () => colours.clear();

function colourOf(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  return colours.get(name);
}

export class Pen {
  constructor(id) {
    const canvas = document.getElementById(id), ratio = devicePixelRatio;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    const size = [Math.round(this.width * ratio), Math.round(this.height * ratio)];
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    this.context = canvas.getContext("2d");
    this.context.reset();
    this.context.scale(ratio, ratio);
    Object.assign(this.context, { lineJoin: "round", lineCap: "round", textBaseline: "middle" });
    this.context.font = "11px system-ui, sans-serif";
  }

  ink(colour, alpha = 1) {
    const value = colourOf(colour);
    return Object.assign(this.context, { strokeStyle: value, fillStyle: value, globalAlpha: alpha });
  }

  // A point that is null lifts the pen.
  trace(points) {
    let down = false;
    this.context.beginPath();
    for (const point of points) {
      if (point) this.context[down ? "lineTo" : "moveTo"](...point);
      down = Boolean(point);
    }
  }

  line(points, colour, width = 1, dash = [], alpha = 1) {
    this.trace(points);
    this.context.lineWidth = width;
    this.context.setLineDash(dash);
    this.ink(colour, alpha).stroke();
  }

  area(points, colour, alpha = 1) {
    this.trace(points);
    this.ink(colour, alpha).fill("evenodd");
  }

  disc([x, y], radius, colour, alpha = 1) {
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
    this.ink(colour, alpha).fill();
  }

  text(words, x, y, align = "center", colour = "soft") {
    this.context.textAlign = align;
    this.ink(colour).fillText(words, x, y, this.width);
  }

  // Draw a grid with ticks given as [value, label], clip to it, and return the map from values to pixels.
  axes([left, right], [low, high], across, up, bottom = 18) {
    const box = { x: 42, y: 6, width: this.width - 52, height: this.height - 6 - bottom };
    const at = (x, y) => [
      box.x + (box.width * (x - left)) / (right - left),
      box.y + (box.height * (high - y)) / (high - low),
    ];
    for (const [x, label] of across) {
      this.line([at(x, low), at(x, high)], "rule");
      this.text(label, at(x, low)[0], box.y + box.height + 11);
    }
    for (const [y, label] of up) {
      this.line([at(left, y), at(right, y)], y ? "rule" : "data");
      this.text(label, box.x - 6, at(left, y)[1], "right");
    }
    this.context.beginPath();
    this.context.rect(box.x, box.y, box.width, box.height);
    this.context.clip();
    return at;
  }
}

export const figure = (value, digits = 3) =>
  value === null ? "unknown" : String(Number(value.toPrecision(digits))).replace("-", "−");

// Round values from −reach to reach.
export function ticks(reach) {
  const unit = 10 ** Math.floor(Math.log10(reach / 1.5));
  const step = unit * [1, 2, 5, 10].find((factor) => reach / (unit * factor) < 3.5);
  const count = Math.floor(reach / step);
  return Array.from({ length: 2 * count + 1 }, (_, k) => [(k - count) * step, figure((k - count) * step)]);
}
