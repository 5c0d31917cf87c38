// Polls the server and redraws. Text from the stream is only ever set as textContent.
"use strict";

const POLL_MS = 250;
let scale = null;
let epoch = "";
let columns = [];
let moments = [];
let sketched = 0;

const element = (id) => document.getElementById(id);
const view = new SceneView(element("scene"), element("objects"));
const count = (value) => (typeof value === "number" ? value.toLocaleString("en", { maximumFractionDigits: 1 }) : "");

function showVerdict(kind, state, health) {
  element("verdict").className = kind;
  element("state").textContent = state;
  element("details").hidden = !health.length;
  element("newest").textContent = health[0] ?? "";
  element("health").textContent = health.slice(1).join("\n");
}

function showFacts(state) {
  const totals = state.totals ?? {};
  for (const name of ["frames", "missing", "detections", "invalid"]) element(name).textContent = count(totals[name]);
  element("rate").textContent = count(state.rate);
  element("skipped").textContent = count(state.skipped);
  element("run").textContent = [totals.file, state.detector, state.stream && `stream ${state.stream}`]
    .filter(Boolean).join(", ");
  element("latest").replaceChildren(...state.latest.map((text) => make("li", {}, text)));
  const [mean, expected] = [totals.loss_factor, totals.expected_loss_factor].map(Number);
  element("fit").hidden = !mean;
  element("loss-factor").textContent = `${mean.toFixed(3)}, expected ${expected.toFixed(3)}`;
  const events = totals.health ?? [];
  const health = events.length ? events.slice(0, 4) : [totals.model_warning].filter(Boolean);
  if (!state.connected) showVerdict("", "Waiting for a sink with --publish-endpoint", health);
  else if (totals.model_warning) showVerdict("bad", "Running, but the data do not fit the model", health);
  else if (events.length) showVerdict("bad", "Running, but the data have had faults", health);
  else if (totals.missing) showVerdict("bad", "Running, with frames missing", health);
  else if (!state.rate) showVerdict("", "Connected, with no frames arriving", health);
  else showVerdict("good", "Running", health);
}

// Cells are rewritten in place, so that a click or a selection outlasts the next poll.
function showObjects(rows) {
  const table = element("objects").querySelector("table");
  while (table.rows.length > rows.length) table.deleteRow(-1);
  rows.forEach((texts, place) => {
    const row = table.rows[place] ?? table.insertRow();
    if (row.cells.length !== texts.length) row.replaceChildren(...texts.map(() => make(place ? "td" : "th")));
    texts.forEach((text, column) => row.cells[column].textContent === text || (row.cells[column].textContent = text));
  });
  element("no-objects").hidden = rows.length > 0;
}

function showResults(state) {
  element("results").hidden = !state.scene;
  if (!state.scene) return;
  element("map").hidden = !state.doppler;
  showObjects(state.scene.table);
  view.show({ ...state.scene, moments, live: true }, moments.length - 1);
  drawRangeTime(element("picture"), columns, state, scale);
  if (state.doppler) drawDopplerMap(element("doppler"), state.doppler, state.units, scale);
}

async function fetchJson(path) {
  return (await fetch(path, { signal: AbortSignal.timeout(5000) })).json();
}

// Asks only for what is new. An answer of another epoch, after a restart or a change of axes, holds everything.
async function update() {
  if (!scale) {
    scale = await fetchJson("scale");
    scale.styles = scale.colours.map((colour) => `rgb(${colour})`);
    drawColourScale(element("colours"), scale);
  }
  const since = columns.at(-1)?.number ?? 0;
  const state = await fetchJson(`state?epoch=${epoch}&since=${since}&after=${sketched}`);
  if (state.epoch !== epoch) [columns, moments] = [[], []];
  columns = [...columns.filter((column) => column.number < since), ...state.columns].slice(-scale.columns);
  const added = state.scene?.moments.map((packed) => unpack(packed, state.scene.fields)) ?? [];
  moments = [...moments, ...added].slice(-scale.moments);
  [epoch, sketched] = [state.epoch, state.scene?.sketched ?? 0];
  return state;
}

async function poll() {
  const state = await update().catch(() => showVerdict("bad", "The watch command does not answer; trying again", []));
  setTimeout(poll, POLL_MS);
  if (!state) return;
  showFacts(state);
  showResults(state);
}

poll();
