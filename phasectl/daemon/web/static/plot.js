// Axes, colours and marks on a canvas.

const VIRIDIS = [[68, 1, 84], [70, 50, 126], [54, 92, 141], [39, 127, 142], [31, 161, 135], [74, 193, 109],
  [160, 218, 57], [253, 231, 37]];

// Returns red, green and blue for a level from 0 to 1.
export function levelRgb(level) {
  const place = Math.min(Math.max(level, 0), 1) * (VIRIDIS.length - 1);
  const low = Math.min(Math.floor(place), VIRIDIS.length - 2);
  return VIRIDIS[low].map((part, index) => Math.round(part + (place - low) * (VIRIDIS[low + 1][index] - part)));
}

export const levelColour = (level) => `rgb(${levelRgb(level)})`;
export const phaseColour = (degrees) => `oklch(72% 0.13 ${degrees})`;

export function span(values, least) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [0, least];
  const low = known.reduce((a, b) => Math.min(a, b)), high = known.reduce((a, b) => Math.max(a, b));
  const margin = Math.max((least - (high - low)) / 2, 0.04 * (high - low));
  return [low - margin, high + margin];
}

function ticks([low, high], count, isWhole) {
  const rough = (high - low) / Math.max(count, 1), unit = 10 ** Math.floor(Math.log10(rough));
  const isAngle = rough > 10 && rough <= 30 && high - low <= 360;
  const step = Math.max(isAngle ? 15 * Math.ceil(rough / 15) : unit * [1, 2, 5, 10].find((n) => unit * n >= rough), isWhole ? 1 : 0);
  const first = Math.ceil(low / step - 1e-9), last = Math.floor(high / step + 1e-9);
  return Array.from({ length: last - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(6)));
}

export class Plot {
  // Each axis is {range, title, isWhole}, or has no title if it is not to be drawn. A key is {range, title, colour}.
  constructor(canvas, xAxis, yAxis, key) {
    const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
    canvas.width = Math.round(width * ratio);
    canvas.height = Math.round(height * ratio);
    const style = getComputedStyle(canvas);
    this.colours = Object.fromEntries(
      ["ink", "dim", "line", "blank", "accent", "card"].map((name) => [name, style.getPropertyValue(`--${name}`)]));
    this.context = canvas.getContext("2d");
    this.context.scale(ratio, ratio);
    this.context.font = "12px system-ui, sans-serif";
    [this.xAxis, this.yAxis] = [xAxis, yAxis];
    this.left = yAxis.title ? 48 : 4;
    this.right = width - (key ? 66 : 14);
    this.top = 8;
    this.bottom = height - (xAxis.title ? 36 : 8);
    this.drawAxes();
    if (key && !key.isEmpty) this.drawKey(key);
  }

  x(value) {
    const [low, high] = this.xAxis.range;
    return this.left + (value - low) / (high - low) * (this.right - this.left);
  }

  y(value) {
    const [low, high] = this.yAxis.range;
    return this.bottom - (value - low) / (high - low) * (this.bottom - this.top);
  }

  // Returns the values under a pointer, or null outside the axes.
  valuesAt({ offsetX, offsetY }) {
    const shares = [(offsetX - this.left) / (this.right - this.left), (this.bottom - offsetY) / (this.bottom - this.top)];
    if (shares.some((share) => share < 0 || share > 1)) return null;
    return [this.xAxis.range, this.yAxis.range].map(([low, high], axis) => low + shares[axis] * (high - low));
  }

  text(text, x, y, align = "center", colour = this.colours.dim, isUpright = false) {
    const context = this.context;
    context.save();
    context.translate(x, y);
    if (isUpright) context.rotate(-Math.PI / 2);
    Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: colour });
    context.fillText(text, 0, 0);
    context.restore();
  }

  drawAxes() {
    const { left, right, top, bottom, xAxis, yAxis, context } = this;
    context.fillStyle = this.colours.line;
    if (xAxis.title) {
      for (const tick of ticks(xAxis.range, (right - left) / 60, xAxis.isWhole)) {
        context.fillRect(Math.round(this.x(tick)), top, 1, bottom - top + 3);
        this.text(tick, this.x(tick), bottom + 12);
      }
      this.text(xAxis.title, (left + right) / 2, bottom + 28);
    }
    if (yAxis.title) {
      for (const tick of ticks(yAxis.range, (bottom - top) / 28, yAxis.isWhole)) {
        context.fillRect(left - 3, Math.round(this.y(tick)), right - left + 3, 1);
        this.text(tick, left - 6, this.y(tick), "right");
      }
      this.text(yAxis.title, 8, (top + bottom) / 2, "center", this.colours.dim, true);
    }
  }

  drawKey({ range, title, colour = levelColour }) {
    const { right, top, bottom, context } = this, steps = 32, height = (bottom - top) / steps;
    for (let step = 0; step < steps; step++) {
      context.fillStyle = colour((step + 0.5) / steps);
      context.fillRect(right + 10, bottom - (step + 1) * height, 10, height + 0.5);
    }
    for (const tick of ticks(range, 6)) {
      this.text(tick, right + 24, bottom - (tick - range[0]) / (range[1] - range[0]) * (bottom - top), "left");
    }
    this.text(title, right + 58, (top + bottom) / 2, "center", this.colours.dim, true);
  }

  polygon(corners, fill, stroke, width = 1) {
    const context = this.context;
    context.beginPath();
    for (const [x, y] of corners) context.lineTo(this.x(x), this.y(y));
    context.closePath();
    this.paint(fill, stroke, width);
  }

  // The line breaks wherever a value is missing.
  line(points, colour, width = 1.5, dash = []) {
    const context = this.context;
    let isJoined = false;
    context.beginPath();
    for (const [x, y] of points) {
      if (Number.isFinite(y)) context[isJoined ? "lineTo" : "moveTo"](this.x(x), Math.min(this.y(y), this.bottom));
      isJoined = Number.isFinite(y);
    }
    context.setLineDash(dash);
    this.paint(null, colour, width);
    context.setLineDash([]);
  }

  dot(x, y, radius, fill, stroke, width = 1) {
    this.context.beginPath();
    this.context.arc(this.x(x), this.y(y), radius, 0, 2 * Math.PI);
    this.paint(fill, stroke, width);
  }

  // The marks have a dark edge, so that they show on any colour.
  ring(x, y) {
    this.dot(x, y, 13, null, "#000", 5);
    this.dot(x, y, 13, null, "#fff", 2.5);
  }

  cross(x, y, colour, size = 6, isDiagonal = true) {
    const context = this.context, [across, up] = isDiagonal ? [size, size] : [size, 0];
    context.beginPath();
    for (const [dx, dy] of [[across, up], [-up, across]]) {
      context.moveTo(this.x(x) - dx, this.y(y) - dy);
      context.lineTo(this.x(x) + dx, this.y(y) + dy);
    }
    this.paint(null, "#000", 4.5);
    this.paint(null, colour, 2.5);
  }

  paint(fill, stroke, width) {
    Object.assign(this.context, { fillStyle: fill ?? "#000", strokeStyle: stroke ?? "#000", lineWidth: width });
    if (fill) this.context.fill();
    if (stroke) this.context.stroke();
  }
}

export function blank(canvas) {
  canvas.width = 0;
}
