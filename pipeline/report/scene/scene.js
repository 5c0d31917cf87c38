// Draws the scene, for both the report and the live page. layout.py and moments.py make what it takes.
"use strict";

const TRAIL_FRAMES = 30;
const PIXELS_PER_FRAME = 4;
const STACKED_BELOW_PX = 760;
const NEAR_PX = 24;
const SPEED_VIEW = "speed-time";

function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function unpack([frame, time, tracks, peaks], fields) {
  const rows = (table, names) => table.map((row) => Object.fromEntries([["time", time], ...names.map((name, index) => [name, row[index]])]));
  const moment = { frame, time, tracks: rows(tracks, fields.tracks), peaks: rows(peaks, fields.peaks) };
  const colours = new Map(moment.tracks.map((mark) => [mark.track, mark.colour]));
  for (const peak of moment.peaks) peak.colour = colours.get(peak.track);
  return moment;
}

// Returns each track's marks, with their `place` among the moments.
function pathsOf(moments) {
  const paths = new Map();
  moments.forEach(({ tracks }, place) => {
    for (const mark of tracks) {
      if (!paths.has(mark.track)) paths.set(mark.track, []);
      paths.get(mark.track).push({ ...mark, place });
    }
  });
  return paths;
}

// One view on its canvas. Rows that lack either of its quantities are not drawn.
class Picture {
  constructor(plot, view, layout) {
    Object.assign(this, { plot, view, layout, marks: [], labels: [] });
    plot.clip();
  }

  pixels(rows) {
    const { across, up } = this.view;
    return rows.filter((row) => row[across] !== null && row[up] !== null).map((row) => this.plot.place(row[across], row[up]));
  }

  colour(row) {
    return this.layout.colours[row.colour] ?? this.layout.loose_colour;
  }

  peaks(peaks, radius, alpha, colour) {
    for (const peak of peaks) for (const pixel of this.pixels([peak])) this.plot.dot(pixel, radius, colour ?? this.colour(peak), alpha);
  }

  // The line breaks where the track was lost. A trail `fades` towards its past.
  path(marks, colour, width, fades = false) {
    let start = 0;
    marks.forEach((mark, end) => {
      const broken = marks[end + 1]?.place !== mark.place + 1;
      if (!broken && !fades) return;
      this.plot.line(this.pixels(marks.slice(start, end + 1)), colour, width, fades ? end / marks.length : 0.9);
      start = broken ? end + 1 : end;
    });
  }

  sensor(rings) {
    const { plot, view: { across, up }, layout: { sensor, boresight } } = this;
    const { context } = plot;
    const [x, y] = plot.place(sensor[across], sensor[up]);
    if (rings) {
      const apart = plot.place(sensor[across] + plot.steps[0], 0)[0] - x;
      context.setLineDash([2, 4]);
      context.strokeStyle = "#ccd2da";
      for (let radius = apart; apart > 1 && radius < plot.box.width + plot.box.height; radius += apart) {
        context.beginPath();
        context.arc(x, y, radius, 0, 2 * Math.PI);
        context.stroke();
      }
      context.setLineDash([]);
    }
    // A sensor that looks along this view's line of sight gets a whole disc in place of a wedge.
    const heading = Math.atan2(-boresight[up], boresight[across]);
    const opening = Math.hypot(boresight[across], boresight[up]) < 0.2 ? Math.PI : 0.6;
    context.fillStyle = "rgb(27 31 36 / 0.14)";
    context.beginPath();
    context.moveTo(x, y);
    context.arc(x, y, opening < Math.PI ? 34 : 16, heading - opening, heading + opening);
    context.fill();
    context.fillStyle = INK;
    context.beginPath();
    for (const turn of [0, 2.2, -2.2]) context.lineTo(x + 8 * Math.cos(heading + turn), y + 8 * Math.sin(heading + turn));
    context.fill();
    this.label("sensor", [x, y], INK, false, [[-1, 0], [0, 1], [0, -1], [1, 0]]);
  }

  // A mover is a disc, a fixed object a square, leakage a cross, and a track of unknown motion a diamond.
  // One with no peak in this frame is hollow.
  mark(mark, chosen) {
    const [pixel] = this.pixels([mark]);
    if (!pixel) return;
    const { context } = this.plot;
    const [[x, y], kind, colour] = [pixel, this.layout.kinds[mark.kind], this.colour(mark)];
    if (chosen) this.plot.dot(pixel, 13, colour, 0.2);
    if (kind === "leakage") {
      for (const side of [-5, 5]) this.plot.line([[x - 5, y - side], [x + 5, y + side]], colour, 2.5);
    } else {
      const [fillStyle, strokeStyle] = mark.seen ? [colour, "white"] : ["white", colour];
      Object.assign(context, { fillStyle, strokeStyle, lineWidth: 1.5 });
      context.beginPath();
      if (kind === "fixed") context.rect(x - 5, y - 5, 10, 10);
      else if (kind === "moving") context.arc(x, y, 7, 0, 2 * Math.PI);
      else for (const [right, down] of [[7, 0], [0, 7], [-7, 0], [0, -7]]) context.lineTo(x + right, y + down);
      context.closePath();
      context.fill();
      context.stroke();
    }
    this.marks.push({ track: mark.track, kind, pixel, colour });
  }

  nameMarks() {
    this.labels.push(...this.marks.map(({ pixel: [across, up] }) => ({ across, up, half: 5, height: 11 })));
    for (const { track, kind, pixel, colour } of this.marks.toReversed()) {
      this.label(kind === "leakage" ? `${track} leakage` : `${track}`, pixel, colour, kind === "moving");
    }
  }

  // A label takes the first side that is free and inside the axes, and is left out if there is none.
  label(text, [x, y], colour, bold, sides = [[1, -0.6], [-1, -0.6], [1, 0.8], [-1, 0.8], [0, -1], [0, 1.2]]) {
    const { box, context } = this.plot;
    const half = context.measureText(text).width / 2 + 1;
    const free = ([across, up]) =>
      Math.abs(across - box.left - box.width / 2) < box.width / 2 - half &&
      Math.abs(up - box.top - box.height / 2) < box.height / 2 - 6 &&
      !this.labels.some((other) => Math.abs(other.across - across) < other.half + half && Math.abs(other.up - up) < other.height);
    const [across, up] = sides.map(([right, down]) => [x + right * (half + 11), y + down * 16]).find(free) ?? [];
    if (across === undefined) return;
    this.labels.push({ across, up, half, height: 13 });
    this.plot.text(text, across, up, { colour, bold, halo: true });
  }
}

// Fills `root` with the views and their controls. A click on a row of `table`, or on a track, chooses that track.
class SceneView {
  constructor(root, table) {
    Object.assign(this, { root, table, scene: null, index: null, picked: null, panels: new Map(), listed: "" });
    this.loose = make("input", { type: "checkbox", id: "loose", onchange: () => this.draw() });
    this.choice = make("select", { id: "track", ariaLabel: "Track", onchange: () => this.choose(Number(this.choice.value)) });
    this.views = make("div", { className: "views" });
    this.remark = make("p", { className: "note" });
    const key = (kind, text) => make("span", {}, make("i", { className: `key ${kind}` }), text);
    this.unknown = key("unknown", "motion unknown");
    const keys = [key("moving", "mover"), key("fixed", "fixed object"), key("leakage", "leakage"), this.unknown, key("peak", "peak")];
    const legend = make("div", { className: "legend" }, ...keys, make("label", {}, this.loose, "peaks with no track"));
    root.append(this.views, legend, this.remark);
    table.addEventListener("click", ({ target }) => {
      const object = this.scene?.objects[target.closest("tr")?.rowIndex - 1];
      if (object) this.choose(object.track);
    });
    addEventListener("resize", () => this.draw());
  }

  // `scene` has the layout, limits, unpacked moments and objects. `index` is a moment's, or null for all at once.
  show(scene, index) {
    if (scene !== this.scene) {
      this.kinds = new Map(scene.objects.map(({ track, kind }) => [track, kind]));
      this.paths = pathsOf(scene.moments);
    }
    Object.assign(this, { scene, index });
    this.draw();
  }

  choose(track) {
    this.picked = track;
    this.draw();
  }

  get chosen() {
    const { objects } = this.scene;
    return (objects.find((object) => object.track === this.picked) ?? objects[0])?.track;
  }

  draw() {
    if (!this.scene || !this.root.offsetWidth) return;
    const { layout, moments } = this.scene;
    const { views } = layout;
    this.#arrange(views);
    this.remark.textContent = layout.remark;
    this.unknown.hidden = "rate" in layout.quantities;
    const paths = this.index === null ? this.paths : pathsOf(moments.slice(Math.max(this.index - TRAIL_FRAMES, 0), this.index + 1));
    views.forEach((view, place) => {
      const panel = this.panels.get(view.name);
      const height = this.#height(view, place, views.length, panel.canvas.clientWidth);
      if (view.name === SPEED_VIEW) panel.picture = this.#drawSpeed(panel.canvas, height, view);
      else if (view.across === "time") panel.picture = this.#drawHistory(panel.canvas, height, view);
      else panel.picture = this.#drawPlaces(panel.canvas, height, view, paths);
    });
    this.#list();
  }

  get #limits() {
    return this.scene.limits[this.loose.checked ? "peaks" : "tracks"];
  }

  #arrange(views) {
    if (views.map((view) => view.name).join() === [...this.panels.keys()].join()) return;
    this.panels = new Map(views.map((view) => [view.name, { canvas: make("canvas", { id: view.name, role: "img", ariaLabel: view.title }) }]));
    const figures = views.map((view) => {
      const panel = this.panels.get(view.name);
      panel.canvas.onclick = ({ offsetX, offsetY }) => {
        const distance = ({ pixel }) => Math.hypot(pixel[0] - offsetX, pixel[1] - offsetY);
        const [nearest] = panel.picture.marks.filter((mark) => distance(mark) < NEAR_PX).sort((a, b) => distance(a) - distance(b));
        if (nearest) this.choose(nearest.track);
      };
      const title = make("h3", {}, view.title, ...(view.name === SPEED_VIEW ? [this.choice] : []));
      return make("div", {}, title, panel.canvas);
    });
    const rest = figures.slice(1);
    this.views.replaceChildren(figures[0], ...(rest.length ? [make("div", {}, ...rest)] : []));
  }

  // Side by side, the first view is as tall as the others together. Stacked, a view in space keeps its shape.
  #height(view, place, count, width) {
    if (innerWidth >= STACKED_BELOW_PX) return place && count > 2 ? 244 : 524;
    if (!view.in_space) return place ? 240 : 320;
    const [across, up] = [view.across, view.up].map((name) => this.#limits[name][1] - this.#limits[name][0]);
    const edges = MARGINS.top + MARGINS.bottom;
    return Math.round(Math.min(Math.max(((width - MARGINS.left - MARGINS.right) * up) / across + edges, 190), 420));
  }

  #axis(name, limits = this.#limits[name]) {
    return { label: this.scene.layout.labels[name], limits, whole: name === "time" && !this.scene.layout.timed };
  }

  #drawPlaces(canvas, height, view, paths) {
    const { layout, moments } = this.scene;
    const plot = new Plot(canvas, height, this.#axis(view.across), this.#axis(view.up), { equal: view.in_space });
    const picture = new Picture(plot, view, layout);
    const { chosen, index } = this;
    if (view.in_space) picture.sensor(view.up === "y");
    let marks = moments[index]?.tracks ?? [];
    if (index === null) {
      if (this.loose.checked) for (const { peaks } of moments) picture.peaks(peaks.filter((peak) => peak.track < 0), 1.5, 0.5);
      marks = this.#ofObjects(paths).map((path) => this.#typical(path)).sort((a, b) => a.kind - b.kind);
    }
    for (const mark of marks.filter((mark) => layout.kinds[mark.kind] === "moving")) {
      const width = index !== null || mark.track === chosen ? 2.4 : 1.6;
      picture.path(paths.get(mark.track), picture.colour(mark), width, index !== null);
    }
    const peaks = moments[index]?.peaks ?? [];
    if (this.loose.checked) picture.peaks(peaks.filter((peak) => peak.track < 0), 2.5, 1);
    for (const mark of marks.toReversed()) picture.mark(mark, mark.track === chosen && this.panels.has(SPEED_VIEW));
    const tracked = peaks.filter((peak) => peak.track >= 0);
    picture.peaks(tracked, 2.5, 0.7, INK);
    picture.peaks(tracked, 1.6, 1);
    picture.nameMarks();
    return picture;
  }

  // Leaves out the tracks that turned out to be parts of others.
  #ofObjects(paths) {
    return [...paths.values()].filter(([{ track }]) => this.index !== null || this.kinds.has(track));
  }

  // A track may stop or start moving. Over the whole run it is drawn as what the table calls it, where it last was that.
  #typical(path) {
    const kind = this.scene.layout.kinds.indexOf(this.kinds.get(path[0].track));
    return { ...(path.findLast((mark) => mark.kind === kind) ?? path.at(-1)), seen: 1 };
  }

  // Returns the moments that a view against time shows, and its limits: all of them, or a window that follows `index`.
  #window(canvas, moments = this.scene.moments) {
    const { index, scene: { layout } } = this;
    const room = Math.round(canvas.clientWidth / PIXELS_PER_FRAME);
    if (index !== null) {
      const first = Math.max(Math.min(index - Math.round(0.75 * room), this.scene.moments.length - room), 0);
      moments = this.scene.moments.slice(first, first + room);
    }
    const [first, last] = [moments[0]?.time ?? 0, moments.at(-1)?.time ?? 0];
    const period = (last - first) / (moments.length - 1) || (layout.timed ? 0.1 : 1);
    const margin = Math.max(0.025 * (last - first), period / 2);
    return [moments, [first - margin, last + margin]];
  }

  #drawAgainstTime(canvas, height, view, [moments, times], limits, wanted) {
    const plot = new Plot(canvas, height, this.#axis("time", times), this.#axis(view.up, limits));
    const picture = new Picture(plot, view, this.scene.layout);
    const radius = plot.box.width > 1.5 * moments.length ? 1.8 : 1.2;
    for (const { peaks } of moments) picture.peaks(peaks.filter(wanted), radius, 0.65);
    const now = this.scene.moments[this.index];
    if (now && !this.scene.live && moments.length > 1) plot.line(limits.map((value) => plot.place(now.time, value)), INK, 1, 0.6);
    return picture;
  }

  #drawHistory(canvas, height, view) {
    const shown = this.#window(canvas);
    const wanted = (peak) => peak.track >= 0 || this.loose.checked;
    const picture = this.#drawAgainstTime(canvas, height, view, shown, this.#limits[view.up], wanted);
    for (const path of this.#ofObjects(pathsOf(shown[0]))) {
      const mark = this.index === null ? this.#typical(path) : path.find(({ time }) => time === this.scene.moments[this.index].time);
      picture.path(path, picture.colour(mark ?? path.at(-1)), 1.5);
      if (mark) picture.mark(mark, false);
    }
    picture.nameMarks();
    return picture;
  }

  #drawSpeed(canvas, height, view) {
    const { chosen, scene: { moments, layout } } = this;
    const wanted = (row) => row.track === chosen;
    const lifetime = moments.filter((moment) => moment.tracks.some(wanted));
    const rates = lifetime.flatMap((moment) => [...moment.peaks, ...moment.tracks].filter(wanted).map((row) => Math.abs(row.rate)));
    const fastest = rates.reduce((most, rate) => Math.max(most, rate), layout.quantities.rate.least_span / 2);
    const step = roundStep(fastest / 8);
    const top = step * Math.ceil((1.04 * fastest) / step);
    const shown = this.#window(canvas, lifetime.length ? lifetime : moments);
    const picture = this.#drawAgainstTime(canvas, height, view, shown, [-top, top], wanted);
    const { plot } = picture;
    picture.path(pathsOf(shown[0]).get(chosen) ?? [], INK, 1.3);
    if (!lifetime.length) plot.text("No track to show", plot.box.left + plot.box.width / 2, plot.box.top + 20, { halo: true });
    return picture;
  }

  // Keeps the list of tracks, and the table's colours, in step with the objects.
  #list() {
    const { objects, layout } = this.scene;
    const { chosen, paths } = this;
    const names = objects.map(({ track, kind }) => `Track ${track}, ${kind}`);
    if (names.join() !== this.listed) {
      this.listed = names.join();
      this.choice.replaceChildren(...objects.map(({ track }, place) => make("option", { value: track }, names[place])));
    }
    this.choice.hidden = !objects.length;
    if (this.choice.value !== `${chosen}`) this.choice.value = chosen;
    [...this.table.querySelectorAll("tr")].slice(1).forEach((row, place) => {
      const { track } = objects[place];
      row.classList.toggle("chosen", track === chosen && this.panels.has(SPEED_VIEW));
      if (paths.has(track)) row.style.setProperty("--track", layout.colours[this.#typical(paths.get(track)).colour]);
    });
  }
}
