// The range-Doppler map and the plan view. watch.js calls drawScene, and supplies `scale`, `element` and `label`.
"use strict";

function ticks(first, last) {
  const rough = Math.abs(last - first) / 6 || 1;
  const magnitude = 10 ** Math.floor(Math.log10(rough));
  const step = magnitude * [1, 2, 5, 10].find((factor) => factor * magnitude >= rough);
  const values = [];
  for (let index = Math.ceil(first / step); index * step <= last; index++) values.push(index * step + 0);
  return values;
}

// Draws the frame of a picture whose axes span `x` and `y`, and returns the function from values to pixels.
function drawFrame(context, box, x, y, names) {
  const place = (across, up) => [
    box.left + (box.width * (across - x[0])) / (x[1] - x[0]),
    box.top + box.height * (1 - (up - y[0]) / (y[1] - y[0])),
  ];
  const text = (value) => value.toLocaleString("en", { maximumSignificantDigits: 5 });
  context.fillStyle = "#eef0f3";
  context.fillRect(box.left, box.top, box.width, box.height);
  for (const value of ticks(...x)) label(context, text(value), place(value, 0)[0], box.top + box.height + 14, "center");
  for (const value of ticks(...y)) label(context, `${text(value)} –`, box.left, place(0, value)[1], "right");
  label(context, names[0], box.left + box.width / 2, box.top + box.height + 38, "center");
  label(context, names[1], 10, box.top + box.height / 2, "center", true);
  return place;
}

function drawPeaks(context, points, place) {
  for (const [across, up, age] of points) {
    context.fillStyle = `rgb(255 0 0 / ${1 - 0.9 * age})`;
    context.beginPath();
    context.arc(...place(across, up), 3, 0, 2 * Math.PI);
    context.fill();
  }
}

function drawDopplerMap(context, map) {
  const box = { left: 70, top: 15, width: 490, height: 310 };
  const { metres_a_cell: metres, speed_a_cycle: speed, range_offset: offset } = map.units;
  const distance = (cell) => (metres ? (offset ?? 0) + metres * cell : cell);
  const velocity = (doppler) => doppler * (speed ?? 1);
  const names = [metres ? "Range (m)" : "Range (cell)", speed ? "Velocity (m/s)" : "Doppler (cycles per pulse)"];
  const place = drawFrame(context, box, map.x.map(distance), map.y.map(velocity), names);
  map.values.forEach((levels, row) => {
    const top = (index) => box.top + Math.round(box.height * (1 - index / map.values.length));
    const left = (index) => box.left + Math.round((box.width * index) / levels.length);
    levels.forEach((level, column) => {
      context.fillStyle = scale.styles[level] ?? "#d8d8d8";
      context.fillRect(left(column), top(row + 1), left(column + 1) - left(column), top(row) - top(row + 1));
    });
  });
  drawPeaks(context, map.points, (cell, doppler) => place(distance(cell), velocity(doppler)));
}

// A sensor with a mount has an origin in the room, and may look any way from there.
function drawPlanView(context, { reach, points, origin }) {
  const [x, y] = origin ?? [0, 0];
  const box = origin ? { left: 70, top: 15, width: 310, height: 310 } : { left: 70, top: 115, width: 420, height: 210 };
  const ahead = [origin ? y - reach : 0, y + reach];
  const place = drawFrame(context, box, [x - reach, x + reach], ahead, ["x, to the right (m)", "y, ahead (m)"]);
  context.strokeStyle = "#b8c0cc";
  for (const ring of ticks(0, reach)) {
    context.beginPath();
    context.arc(...place(x, y), (box.width * ring) / reach / 2, origin ? 0 : Math.PI, 2 * Math.PI);
    context.stroke();
  }
  drawPeaks(context, points, place);
}

function drawScene(state) {
  for (const [name, draw] of [["doppler", drawDopplerMap], ["plan", drawPlanView]]) {
    const context = element(name).getContext("2d");
    element(name).hidden = !state[name];
    context.reset();
    if (state[name]) draw(context, state[name]);
  }
  element("trail").hidden = !state.doppler && !state.plan;
}
