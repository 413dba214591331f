// The view of one frame. Users' text goes in only as text nodes.

const NEIGHBOURS = 2;
/** A library's function is folded away if less than this share of the samples ends in it. */
const NEAR_ZERO = 0.02;

/** @param {string} tag @param {Object<string, *>} attributes @param {...(Node|string)} children */
function element(tag, attributes = {}, ...children) {
  const isSvg = ["svg", "rect", "line"].includes(tag);
  const node = isSvg
    ? document.createElementNS(document.querySelector("svg").namespaceURI, tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** @param {string} tag @param {(Node|string)[]} cells @returns {Element} */
function tableRow(tag, cells) {
  return element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
}

/** @param {Track} track @param {number} number its place on the page @param {number} chosen */
function neighboursTable(track, number, chosen) {
  const rows = [tableRow("th", ["", "begins at", "frame time", "interval", "time lost", "outcome"])];
  const known = (micros) => (micros ? ms(micros) : "–");
  const last = Math.min(chosen + NEIGHBOURS, track.count - 1);
  for (let index = Math.max(chosen - NEIGHBOURS, 0); index <= last; index++) {
    const link = { class: "link", "data-track": number, "data-index": index };
    const outcome = OUTCOMES[track.outcome(index)];
    const words = track.flags[index] & DROPPED ? "dropped" : outcome.replace("-", " ");
    const row = tableRow("td", [
      element("button", link, `frame ${track.frame(index)}`),
      `${(track.start[index] / 1e6).toFixed(3)} s`,
      ...[track.frameTime, track.interval, track.lost].map((column) => known(column[index])),
      element("b", { class: outcome }, words),
    ]);
    if (index === chosen) row.setAttribute("aria-current", "true");
    rows.push(row);
  }
  return element("div", { class: "wide" }, element("table", { id: "neighbours" }, ...rows));
}

/** @param {Array[]} rows as data.rs writes them @param {number[]} marks in thousandths */
function barsTable(rows, marks) {
  const percent = (thousandths) => `${thousandths / 10}%`;
  const row = ([name, kind, micros, start, end]) => {
    const [x, width] = [Math.min(start, 996), Math.max(end - start, 4)].map(percent);
    const lines = marks.map(percent).map((x) => element("line", { x1: x, x2: x, y2: "100%" }));
    const bar = element("rect", { class: kind, x, width, height: "100%" });
    return tableRow("td", [name, ms(micros), element("svg", {}, bar, ...lines)]);
  };
  return element("table", { class: "bars", id: "callbacks" }, ...rows.map(row));
}

/**
 * Merges samples into a tree of calls, outermost first.
 * @param {object} data @param {Array[]} samples @param {boolean} unfolded
 * @returns {{root: object, foldable: number}} and how many functions can be folded away
 */
function callTree(data, samples, unfolded) {
  const total = samples.reduce((sum, [, micros]) => sum + micros, 0);
  const ownTime = new Map();
  for (const [stack, micros] of samples) {
    const leaf = data.stacks[stack].at(-1);
    ownTime.set(leaf, (ownTime.get(leaf) ?? 0) + micros);
  }
  const root = { micros: total, callees: new Map() };
  const foldable = new Set();
  for (const [stack, micros, wait] of samples) {
    const locations = data.stacks[stack];
    const innermostOwn = locations.findLastIndex((location) => data.locations[location][1]);
    const calls = [];
    locations.forEach((location, depth) => {
      const [name, isOwn] = data.locations[location];
      // What the user's own line calls says most, and with no own code there is nothing to prefer.
      const matters =
        isOwn || innermostOwn < 0 || depth === innermostOwn + 1 || ownTime.get(location) >= total * NEAR_ZERO;
      if (!matters) foldable.add(location);
      if (matters || unfolded) calls.push([name, isOwn ? "own" : ""]);
    });
    if (wait) calls.push([wait, "wait"]);
    let node = root;
    for (const [name, kind] of calls) {
      if (!node.callees.has(name)) node.callees.set(name, { name, kind, micros: 0, callees: new Map() });
      node = node.callees.get(name);
      node.micros += micros;
    }
  }
  return { root, foldable: foldable.size };
}

/** @param {object} root a tree of calls @returns {Element[]} its graph, and a line for a call's whole name */
function flameGraph(root) {
  const callees = (caller) =>
    [...caller.callees.values()]
      .sort((a, b) => b.micros - a.micros)
      .map((call) => {
        const title = `${ms(call.micros)} in ${call.name}`;
        return element(
          "div",
          { class: "call", style: `width: ${(100 * call.micros) / (caller.micros || 1)}%` },
          element("div", { class: `name ${call.kind}`, title, tabindex: 0 }, call.name),
          element("div", { class: "callees" }, ...callees(call)),
        );
      });
  const graph = element("div", { class: "flame" }, ...callees(root));
  const caption = element("p", {}, `${ms(root.micros)} was sampled. Your own code is orange, and waits are violet.`);
  for (const type of ["focusin", "pointerover"]) {
    graph.addEventListener(type, ({ target }) => target.title && (caption.textContent = target.title));
  }
  return [graph, caption];
}

/** @param {object} data @param {number} number @param {number} index @param {boolean} unfolded */
function frameView(data, number, index, unfolded) {
  const track = data.tracks[number];
  const detail = track.details.get(index);
  const outcome = ["was on time", "was delayed by an earlier late frame", "was late"][track.outcome(index)];
  const fate = track.flags[index] === DROPPED ? "was dropped" : outcome;
  const verdict = detail?.verdict ?? `frame ${track.frame(index)} ${fate}`;
  const parts = [
    element("h3", { id: "verdict" }, data.tracks.length > 1 ? `${track.name}: ${verdict}` : verdict),
    neighboursTable(track, number, index),
  ];
  if (!detail) {
    const why = "In a run this long, only the worst frames and their neighbours have their callbacks and samples.";
    return [...parts, element("p", {}, why)];
  }
  const rows = detail.rows.filter((row) => unfolded || !row[5]);
  const marks = detail.marks.length ? " The dashed lines are its deadline and its planned vsync." : "";
  if (rows.length) {
    parts.push(element("h4", {}, "Callbacks, spans and stages"), barsTable(rows, detail.marks));
    parts.push(element("p", {}, `The axis is ${detail.length} ms long.${marks}`));
  }
  const { root, foldable } = callTree(data, detail.samples, unfolded);
  if (detail.samples.length) parts.push(element("h4", {}, "Flame graph"), ...flameGraph(root));
  const count = foldable + detail.rows.filter((row) => row[5]).length;
  if (count) {
    const box = element("input", { type: "checkbox", id: "unfold" });
    box.checked = unfolded;
    parts.push(element("label", {}, box, ` Show ${count} more ${count > 1 ? "rows" : "row"}, of near-zero time`));
  }
  return parts;
}

