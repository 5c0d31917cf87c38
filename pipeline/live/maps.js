// The live page's maps of the statistic. `scale` is the server's colour scale, with a CSS colour for each level.
"use strict";

const NO_STATISTIC = "#d8d8d8";
const SHORTEST_HISTORY_S = 2;

function rangeAxis(cells, { metres_a_cell: metres, range_offset: offset }) {
  const convert = (cell) => (metres ? (offset ?? 0) + metres * cell : cell);
  return { label: metres ? "Range (m)" : "Range (cell)", limits: cells.map(convert), whole: !metres, convert };
}

function mapPlot(canvas, x, y) {
  const plot = new Plot(canvas, innerWidth < STACKED_BELOW_PX ? 280 : 380, x, y, { background: NO_STATISTIC, grid: false });
  plot.clip();
  return plot;
}

// Returns where the part `index` of `count` begins, and its length, in whole pixels. No part is lost.
function share(start, length, index, count) {
  const [first, last] = [index, index + 1].map((edge) => Math.round((length * edge) / count));
  return [start + first, Math.max(last - first, 1)];
}

function drawRangeTime(canvas, columns, state, scale) {
  const newest = columns.at(-1).time;
  const waits = columns.slice(1).map((column, index) => column.time - columns[index].time).sort((a, b) => a - b);
  // A column reaches back to the one before it, unless the stream paused between them.
  const longest = 2 * (waits[waits.length >> 1] ?? SHORTEST_HISTORY_S);
  const span = Math.min(Math.max(newest - columns[0].time + longest / 2, SHORTEST_HISTORY_S), longest * scale.columns);
  const time = { label: "Time before the newest result (s)", limits: [-span, 0] };
  const plot = mapPlot(canvas, time, rangeAxis(state.extent, state.units));
  const { context, box } = plot;
  const paint = (index, row, colour) => {
    const { time, levels } = columns[index];
    const since = Math.max(columns[index - 1]?.time ?? -Infinity, time - longest);
    const [left, right] = [since, time].map((edge) => Math.round(plot.place(edge - newest, 0)[0]));
    const [top, height] = share(box.top, box.height, levels.length - 1 - row, levels.length);
    context.fillStyle = colour;
    context.fillRect(left, top, Math.max(right - left, 1), height);
  };
  columns.forEach(({ levels }, index) => levels.forEach((level, row) => level >= 0 && paint(index, row, scale.styles[level])));
  columns.forEach(({ hits }, index) => hits.forEach((row) => paint(index, row, "red")));
}

function drawDopplerMap(canvas, map, units, scale) {
  const range = rangeAxis(map.x, units);
  const speed = units.speed_a_cycle ?? 1;
  const label = units.speed_a_cycle ? "Velocity (m/s)" : "Doppler (cycles per pulse)";
  const plot = mapPlot(canvas, range, { label, limits: map.y.map((cycles) => cycles * speed) });
  const { context, box } = plot;
  map.values.forEach((levels, row) => {
    const [top, height] = share(box.top, box.height, map.values.length - 1 - row, map.values.length);
    levels.forEach((level, column) => {
      const [left, width] = share(box.left, box.width, column, levels.length);
      context.fillStyle = scale.styles[level] ?? NO_STATISTIC;
      context.fillRect(left, top, width, height);
    });
  });
  for (const [cell, doppler] of map.points) plot.dot(plot.place(range.convert(cell), doppler * speed), 3, "red");
}

function drawColourScale(bar, scale) {
  const stops = scale.styles.filter((_, level) => level % 15 === 0);
  bar.style.background = `linear-gradient(to right, ${stops}) top / 100% 12px no-repeat`;
  bar.replaceChildren(...[0.1, 0.3, 1, 3].map((value) => {
    const tick = make("span", {}, `${value}`);
    tick.style.left = `${(100 * Math.log(value / scale.lowest)) / Math.log(scale.highest / scale.lowest)}%`;
    return tick;
  }));
}
