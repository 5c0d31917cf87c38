// A pair of axes on a canvas that is as wide as the page lets it be, and sharp on any screen.
"use strict";

const INK = "#1b1f24";
const MARGINS = { left: 54, right: 12, top: 8, bottom: 42 };

function roundStep(rough) {
  const magnitude = 10 ** Math.floor(Math.log10(rough));
  return magnitude * [1, 2, 5, 10].find((factor) => factor * magnitude >= rough * 0.999);
}

function multiples(step, [first, last]) {
  const start = Math.ceil(first / step);
  const count = Math.min(Math.floor(last / step) - start + 1, 200);
  return Array.from({ length: count || 0 }, (_, index) => (start + index) * step + 0);
}

const figureText = (value) => value.toLocaleString("en", { maximumSignificantDigits: 9 }).replace("-", "−");

class Plot {
  // `x` and `y` have a label and limits, and may ask for whole numbers. With `equal`, the limits widen to equal scales.
  constructor(canvas, height, x, y, { equal = false, background = "#fafbfc", grid = true } = {}) {
    const width = canvas.clientWidth;
    canvas.style.height = `${height}px`;
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    this.context = canvas.getContext("2d");
    this.context.scale(devicePixelRatio, devicePixelRatio);
    this.context.font = "13px system-ui, sans-serif";
    const inner = { top: MARGINS.top, height: height - MARGINS.top - MARGINS.bottom };
    const fit = (left) => this.#fit({ ...inner, left, width: width - left - MARGINS.right }, x, y, equal);
    fit(MARGINS.left);
    const widths = multiples(this.steps[1], this.y).map((value) => this.context.measureText(figureText(value)).width);
    fit(Math.max(MARGINS.left, Math.ceil(Math.max(...widths)) + 26));
    this.#drawAxes(x.label, y.label, background, grid);
  }

  place(across, up) {
    const { box, x, y } = this;
    return [box.left + (box.width * (across - x[0])) / (x[1] - x[0]), box.top + (box.height * (y[1] - up)) / (y[1] - y[0])];
  }

  // Whatever is drawn from here on stays inside the axes.
  clip() {
    this.context.beginPath();
    this.context.rect(this.box.left, this.box.top, this.box.width, this.box.height);
    this.context.clip();
  }

  text(text, x, y, { align = "center", colour = INK, turned = false, halo = false, bold = false } = {}) {
    const { context } = this;
    context.save();
    context.translate(x, y);
    if (turned) context.rotate(-Math.PI / 2);
    if (bold) context.font = `600 ${context.font}`;
    Object.assign(context, { fillStyle: colour, strokeStyle: "white", lineWidth: 3, lineJoin: "round" });
    Object.assign(context, { textAlign: align, textBaseline: "middle" });
    if (halo) context.strokeText(text, 0, 0);
    context.fillText(text, 0, 0);
    context.restore();
  }

  line(pixels, colour, width, alpha = 1) {
    const { context } = this;
    Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round", globalAlpha: alpha });
    context.beginPath();
    for (const pixel of pixels) context.lineTo(...pixel);
    context.stroke();
    context.globalAlpha = 1;
  }

  dot([x, y], radius, colour, alpha = 1) {
    const { context } = this;
    Object.assign(context, { fillStyle: colour, globalAlpha: alpha });
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
    context.globalAlpha = 1;
  }

  #fit(box, x, y, equal) {
    const span = ([low, high]) => high - low;
    [this.box, this.x, this.y] = [box, x.limits, y.limits];
    if (equal) {
      const perPixel = Math.max(span(this.x) / box.width, span(this.y) / box.height);
      const widened = ([low, high], pixels) => [-1, 1].map((side) => (low + high + side * perPixel * pixels) / 2);
      [this.x, this.y] = [widened(this.x, box.width), widened(this.y, box.height)];
    }
    const stepOf = (axis, limits, count) => Math.max(roundStep(span(limits) / Math.max(count, 2.5)), axis.whole ? 1 : 0);
    const xStep = stepOf(x, this.x, box.width / Math.max(52, 20 + 8 * figureText(Math.round(this.x[1])).length));
    const yStep = stepOf(y, this.y, box.height / 34);
    // Equal scales get a square grid, unless that leaves a low view with one tick.
    this.steps = [xStep, equal && span(this.y) > 3 * xStep ? xStep : yStep];
  }

  #drawAxes(xLabel, yLabel, background, grid) {
    const { context, box } = this;
    const [right, bottom] = [box.left + box.width, box.top + box.height];
    context.fillStyle = background;
    context.fillRect(box.left, box.top, box.width, box.height);
    const shade = (value) => (value && grid ? "#e6e9ed" : "#c3c9d1");
    for (const value of multiples(this.steps[0], this.x)) {
      const x = Math.round(this.place(value, 0)[0]) + 0.5;
      this.line([[x, grid ? box.top : bottom], [x, bottom + 4]], shade(value), 1);
      const half = context.measureText(figureText(value)).width / 2;
      this.text(figureText(value), Math.min(x, right + MARGINS.right - half), bottom + 14);
    }
    for (const value of multiples(this.steps[1], this.y)) {
      const y = Math.round(this.place(0, value)[1]) + 0.5;
      this.line([[box.left - 4, y], [grid ? right : box.left, y]], shade(value), 1);
      this.text(figureText(value), box.left - 6, y, { align: "right" });
    }
    Object.assign(context, { strokeStyle: "#9aa3af", lineWidth: 1 });
    context.strokeRect(box.left - 0.5, box.top - 0.5, box.width + 1, box.height + 1);
    this.text(xLabel, box.left + box.width / 2, bottom + 33);
    this.text(yLabel, 8, box.top + box.height / 2, { turned: true });
  }
}
