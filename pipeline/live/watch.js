// Polls the server and redraws. Text from the stream is only ever set as textContent.
"use strict";

const POLL_MS = 250;
const PLOT = { left: 70, top: 15, width: 900, height: 380 };
let scale = null;
let epoch = "";
let columns = [];

const element = (id) => document.getElementById(id);
const count = (value) => (typeof value === "number" ? value.toLocaleString("en", { maximumFractionDigits: 1 }) : "");

function showVerdict(kind, state, health) {
  element("verdict").className = kind;
  element("state").textContent = state;
  element("health").textContent = health;
}

function showFacts(state) {
  const totals = state.totals ?? {};
  for (const name of ["frames", "missing", "detections", "invalid"]) element(name).textContent = count(totals[name]);
  element("rate").textContent = count(state.rate);
  element("skipped").textContent = count(state.skipped);
  element("run").textContent = [totals.file, state.detector, state.stream && `stream ${state.stream}`]
    .filter(Boolean).join(", ");
  element("latest").replaceChildren(
    ...state.latest.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
  const [mean, expected] = [totals.loss_factor, totals.expected_loss_factor].map(Number);
  const fit = mean ? `Loss factor ${mean.toFixed(3)}, expected ${expected.toFixed(3)}` : "";
  const events = totals.health ?? [];
  const health = events.length ? events.slice(0, 4).join("\n") : totals.model_warning ?? fit;
  if (!state.connected) showVerdict("", "Waiting for a sink with --publish-endpoint", health);
  else if (totals.model_warning) showVerdict("bad", "Running, but the data do not fit the model", health);
  else if (events.length) showVerdict("bad", "Running, but the data have had faults", health);
  else if (totals.missing) showVerdict("bad", "Running, with frames missing", health);
  else if (!state.rate) showVerdict("", "Connected, with no frames arriving", health);
  else showVerdict("good", "Running", health);
}

function label(context, text, x, y, align, turned = false) {
  context.save();
  context.translate(x, y);
  context.rotate(turned ? -Math.PI / 2 : 0);
  Object.assign(context, { fillStyle: "#1b1f24", font: "13px system-ui", textAlign: align, textBaseline: "middle" });
  context.fillText(text, 0, 0);
  context.restore();
}

function drawColumns(context) {
  const width = PLOT.width / scale.columns;
  context.fillStyle = "#d8d8d8";
  context.fillRect(PLOT.left, PLOT.top, PLOT.width, PLOT.height);
  columns.forEach((column, index) => {
    const x = PLOT.left + PLOT.width - (columns.length - index) * width;
    const edge = (row) => PLOT.top + Math.round(PLOT.height * (1 - row / column.levels.length));
    const paint = (row, colour) => {
      context.fillStyle = colour;
      context.fillRect(x, edge(row + 1), width, edge(row) - edge(row + 1));
    };
    column.levels.forEach((level, row) => level >= 0 && paint(row, scale.styles[level]));
    column.hits.forEach((row) => paint(row, "red"));
    if ((columns.length - 1 - index) % 50 === 0) {
      label(context, (column.time - columns.at(-1).time).toFixed(0), x, PLOT.top + PLOT.height + 14, "center");
    }
  });
}

function drawAxes(context, [first, last]) {
  const bottom = PLOT.top + PLOT.height;
  const magnitude = 10 ** Math.floor(Math.log10(Math.max((last - first) / 2, 1)));
  const step = (last - first) / magnitude > 11 ? 2 * magnitude : magnitude;
  for (let cell = Math.ceil(first / step) * step + 0; cell <= last; cell += step) {
    label(context, `${count(Math.abs(cell))} –`, PLOT.left, bottom - (PLOT.height * (cell - first)) / (last - first), "right");
  }
  label(context, "Range (cell)", 10, PLOT.top + PLOT.height / 2, "center", true);
  label(context, "Time before the newest result (s)", PLOT.left + PLOT.width / 2, bottom + 38, "center");
  const bar = PLOT.left + PLOT.width + 25;
  scale.styles.forEach((style, level) => {
    context.fillStyle = style;
    context.fillRect(bar, bottom - (PLOT.height * (level + 1)) / 256, 16, PLOT.height / 256 + 1);
  });
  for (const value of [0.1, 0.3, 1, 3, 10]) {
    const share = Math.log(value / scale.lowest) / Math.log(scale.highest / scale.lowest);
    label(context, `– ${value}`, bar + 16, bottom - PLOT.height * share, "left");
  }
  label(context, "Statistic, with the threshold at 1", bar + 72, PLOT.top + PLOT.height / 2, "center", true);
}

async function fetchJson(path) {
  return (await fetch(path, { signal: AbortSignal.timeout(5000) })).json();
}

async function poll() {
  try {
    scale ??= await fetchJson("scale");
    scale.styles ??= scale.colours.map((colour) => `rgb(${colour})`);
    const since = columns.at(-1)?.number ?? 0;
    const state = await fetchJson(`state?epoch=${epoch}&since=${since}`);
    const kept = state.epoch === epoch ? columns.filter((column) => column.number < since) : [];
    columns = [...kept, ...state.columns].slice(-scale.columns);
    epoch = state.epoch;
    showFacts(state);
    const context = element("picture").getContext("2d");
    context.reset();
    drawColumns(context);
    drawAxes(context, state.extent);
    drawScene(state);
  } catch {
    showVerdict("bad", "The watch command does not answer; trying again", "");
  }
  setTimeout(poll, POLL_MS);
}

poll();
