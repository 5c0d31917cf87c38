// Plays a report's scene, in place of the pictures that show when scripts are off.
"use strict";

{
  // The radar's own pace, unless that is too fast to follow or too slow to wait for.
  const [SHORTEST_S, LONGEST_S] = [0.02, 0.1];
  const scene = JSON.parse(document.getElementById("scene-data").textContent);
  scene.moments = scene.moments.map((packed) => unpack(packed, scene.fields));
  const { moments, layout } = scene;
  const still = moments.length === 1;
  const period = moments.at(-1).time / (moments.length - 1) || 1;
  const decimals = Math.min(Math.max(Math.ceil(-Math.log10(period) - 1e-6), 0), 6);
  const root = document.getElementById("scene");
  const play = make("button", { id: "play", onclick: () => (timer === null ? start() : stop()) }, "Play");
  const whole = make("button", { id: "whole", onclick: () => seek(null) }, "Whole run");
  const slider = make("input", { type: "range", id: "slider", ariaLabel: "Frame", min: 0, max: moments.length - 1 });
  const clock = make("output", { id: "clock" });
  let timer = null;

  root.replaceChildren(...(still ? [] : [make("div", { className: "player" }, play, whole, slider, clock)]));
  const view = new SceneView(root, document.getElementById("objects"));
  view.loose.checked = still || !scene.objects.length;
  slider.oninput = () => seek(slider.valueAsNumber);

  function show(index) {
    const { frame, time } = moments.at(index ?? -1);
    const frames = index === null ? `Frames ${figureText(moments[0].frame)} to` : "Frame";
    clock.textContent = `${frames} ${figureText(frame)}${layout.timed ? `, ${time.toFixed(decimals)} s` : ""}`;
    slider.value = index ?? slider.max;
    whole.disabled = index === null;
    view.show(scene, index);
  }

  function stop() {
    clearTimeout(timer);
    timer = null;
    play.textContent = "Play";
  }

  function seek(index) {
    stop();
    show(index);
  }

  function playFrom(index) {
    if (index === moments.length - 1) return seek(index);
    const seconds = layout.timed ? moments[index + 1].time - moments[index].time : LONGEST_S;
    timer = setTimeout(playFrom, 1000 * Math.min(Math.max(seconds, SHORTEST_S), LONGEST_S), index + 1);
    show(index);
  }

  function start() {
    play.textContent = "Pause";
    playFrom(view.index === null || view.index === moments.length - 1 ? 0 : view.index);
  }

  show(still ? 0 : null);
}
