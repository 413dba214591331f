// Keeps the view and the chosen frame, and ties them to the pointer, the keys and the buttons.

const data = await loadData();
const { tracks } = data;
const byId = (id) => document.getElementById(id);
const length = Math.max(1000, ...tracks.map((track) => track.end(track.count - 1)));
const view = { from: 0, to: length, measure: tracks[0].byInterval ? "interval" : "frameTime" };
const chosen = { track: tracks[0], index: 0 };
let unfolded = false;

const lanes = [...document.querySelectorAll(".lane")].map((box, number) => {
  const label = `Timeline of ${box.querySelector("h3").textContent}`;
  const canvas = element("canvas", { tabindex: 0, role: "application", "aria-label": label });
  box.append(canvas);
  return new Lane(canvas, tracks.filter((track) => track.lane === number));
});
const announcer = element("div", { "aria-live": "polite", style: "position: absolute; left: -100rem" });
document.body.append(announcer);

function draw() {
  for (const lane of lanes) lane.draw(view, chosen);
  const decimals = view.to - view.from < 1e6 ? 3 : 1;
  byId("view").value = `${(view.from / 1e6).toFixed(decimals)} s to ${(view.to / 1e6).toFixed(decimals)} s`;
}

/** @param {number} from @param {number} span both in µs */
function show(from, span) {
  span = Math.min(Math.max(span, 500), length);
  view.from = Math.min(Math.max(from, 0), length - span);
  view.to = view.from + span;
  draw();
}

/** @param {number} factor @param {number} [fixed] the time that stays where it is */
function zoom(factor, fixed = chosen.track.start[chosen.index]) {
  if (fixed < view.from || fixed > view.to) fixed = (view.from + view.to) / 2;
  const span = Math.max((view.to - view.from) * factor, 500);
  show(fixed - ((fixed - view.from) * span) / (view.to - view.from), span);
}

/** @param {number} frames how many to show on each side of the chosen one */
function zoomToFrame(frames) {
  const { track, index } = chosen;
  const from = track.start[Math.max(index - frames, 0)];
  show(from, track.barEnd(Math.min(index + frames, track.count - 1)) - from);
}

/** @param {Track} track @param {number} index */
function choose(track, index) {
  Object.assign(chosen, { track, index: Math.min(Math.max(index, 0), track.count - 1) });
  byId("frame").replaceChildren(...frameView(data, tracks.indexOf(track), chosen.index, unfolded));
  announcer.textContent = byId("verdict").textContent;
  const [time, span] = [track.start[chosen.index], view.to - view.from];
  show(time < view.from || time >= view.to ? time - span / 2 : view.from, span);
}

/** @param {number} step 1 or -1; it goes round at the ends, and through the other tracks */
function chooseLate(step) {
  const first = tracks.indexOf(chosen.track);
  for (let turn = 0; turn <= tracks.length; turn++) {
    const track = tracks.at((first + turn * step) % tracks.length);
    let index = turn === 0 ? chosen.index + step : step > 0 ? 0 : track.count - 1;
    for (; index >= 0 && index < track.count; index += step) {
      if (track.outcome(index) === LATE) return choose(track, index);
    }
  }
}

/** @param {number} step 1 or -1 */
function chooseTrack(step) {
  const order = lanes.flatMap((lane) => lane.tracks);
  const track = order.at((order.indexOf(chosen.track) + step) % order.length);
  choose(track, track.indexAt(chosen.track.start[chosen.index]));
  lanes[track.lane].canvas.focus();
}

/** Chooses the frame under the pointer or, if one within a few pixels is late, the worst of those. */
function chooseAt(lane, event) {
  const track = lane.tracks.includes(chosen.track) ? chosen.track : lane.tracks[0];
  const span = view.to - view.from;
  const [time, reach] = [view.from + lane.shareAt(event) * span, (3 * span) / lane.width];
  let best = track.indexAt(time);
  for (let index = track.indexAt(time - reach), last = track.indexAt(time + reach); index <= last; index++) {
    if (track.lost[index] > track.lost[best]) best = index;
  }
  choose(track, best);
}

const pan = (share) => show(view.from + (view.to - view.from) * share, view.to - view.from);
const KEYS = {
  arrowleft: (shift) => (shift ? pan(-0.25) : choose(chosen.track, chosen.index - 1)),
  arrowright: (shift) => (shift ? pan(0.25) : choose(chosen.track, chosen.index + 1)),
  arrowup: () => chooseTrack(-1),
  arrowdown: () => chooseTrack(1),
  home: () => choose(chosen.track, 0),
  end: () => choose(chosen.track, Infinity),
  n: () => chooseLate(1),
  p: () => chooseLate(-1),
  "+": () => zoom(0.5),
  "=": () => zoom(0.5),
  "-": () => zoom(2),
  enter: () => zoomToFrame(0),
  0: () => show(0, length),
};

for (const lane of lanes) {
  const { canvas } = lane;
  let drag = null;
  canvas.addEventListener("keydown", (event) => {
    const action = KEYS[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.altKey || event.metaKey) return;
    event.preventDefault();
    if (!lane.tracks.includes(chosen.track)) {
      choose(lane.tracks[0], lane.tracks[0].indexAt(chosen.track.start[chosen.index]));
    }
    action(event.shiftKey);
    lanes[chosen.track.lane].canvas.focus();
  });
  canvas.addEventListener("pointerdown", (event) => {
    drag = { x: event.clientX, from: view.from, hasMoved: false };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!drag || !(drag.hasMoved ||= Math.abs(event.clientX - drag.x) > 3)) return;
    const span = view.to - view.from;
    show(drag.from - ((event.clientX - drag.x) / lane.width) * span, span);
  });
  canvas.addEventListener("pointerup", (event) => drag && !drag.hasMoved && chooseAt(lane, event));
  canvas.addEventListener("lostpointercapture", () => (drag = null));
  canvas.addEventListener("dblclick", () => zoomToFrame(8));
  // Until a lane has been clicked, the wheel scrolls the page past it.
  const onWheel = (event) => {
    if (document.activeElement !== canvas && !event.ctrlKey) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(2 ** (pixels / 200), view.from + lane.shareAt(event) * (view.to - view.from));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}

const BUTTONS = { "previous-late": "p", "next-late": "n", "zoom-in": "+", "zoom-out": "-", "whole-run": "0" };
document.addEventListener("click", ({ target }) => {
  if (Object.hasOwn(BUTTONS, target.id)) return KEYS[BUTTONS[target.id]]();
  if (!target.matches("button.link")) return;
  const isNeighbour = byId("frame").contains(target);
  choose(tracks[target.dataset.track], Number(target.dataset.index));
  if (isNeighbour) return byId("frame").querySelector("[aria-current] button").focus();
  zoomToFrame(20);
  lanes[chosen.track.lane].canvas.focus({ preventScroll: true });
  byId("controls").scrollIntoView();
});
document.addEventListener("change", ({ target }) => {
  if (target.id === "measure") view.measure = target.value;
  if (target.id === "unfold") unfolded = target.checked;
  choose(chosen.track, chosen.index);
  byId(target.id).focus();
});
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);

byId("measure").value = view.measure;
document.documentElement.classList.add("ready");
for (const track of tracks) {
  track.lost.forEach((lost, index) => {
    if (lost > chosen.track.lost[chosen.index]) Object.assign(chosen, { track, index });
  });
}
choose(chosen.track, chosen.index);
