// Draws one lane of the timeline: a track as bars and, in a comparison, a second as a line.

const MARGIN = { left: 62, right: 10, top: 10, bottom: 22 };

/** @param {number} least @returns {number} the first of 1, 2, 5, 10, 20 and so on that reaches it */
function roundUp(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((step) => power * step >= least);
}

/**
 * Reduces the frames in view to one entry for each pixel across.
 * @param {Track} track @param {{from: number, to: number, measure: string}} view @param {number} width
 */
function columnsOf(track, view, width) {
  const peak = new Float64Array(width).fill(-1);
  const [sum, count, outcome] = [new Float64Array(width), new Uint32Array(width), new Uint8Array(width)];
  const scale = width / (view.to - view.from);
  const { start, lost, flags } = track;
  const values = track[view.measure];
  for (let index = track.indexAt(view.from), last = track.indexAt(view.to); index <= last; index++) {
    if (flags[index] === DROPPED && !values[index]) continue;
    const value = Math.max(values[index], lost[index]);
    const left = Math.floor((start[index] - view.from) * scale);
    let right = Math.floor((track.barEnd(index) - view.from) * scale);
    if (right - left > 3) right--;
    right = Math.min(Math.max(right, left + 1), width);
    for (let x = Math.max(left, 0); x < right; x++) {
      if (value > peak[x]) peak[x] = value;
      if ((flags[index] & 3) > outcome[x]) outcome[x] = flags[index] & 3;
      sum[x] += value;
      count[x]++;
    }
  }
  return { peak, sum, count, outcome };
}

class Lane {
  /** @param {HTMLCanvasElement} canvas @param {Track[]} tracks the one for the bars first */
  constructor(canvas, tracks) {
    this.canvas = canvas;
    this.tracks = tracks;
  }

  /** @returns {number} the pixels that the bars have */
  get width() {
    return Math.max(this.canvas.clientWidth - MARGIN.left - MARGIN.right, 1);
  }

  /** @param {MouseEvent} event @returns {number} how far across the bars it is, from 0 to 1 */
  shareAt(event) {
    const x = event.clientX - this.canvas.getBoundingClientRect().left - MARGIN.left;
    return Math.min(Math.max(x / this.width, 0), 1);
  }

  /** @param {object} view @param {{track: Track, index: number}} chosen */
  draw(view, chosen) {
    const { canvas, width } = this;
    [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight].map((side) => side * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.translate(MARGIN.left, 0);
    const style = getComputedStyle(canvas);
    const colour = (name) => style.getPropertyValue(`--${name}`);
    const base = canvas.clientHeight - MARGIN.bottom;
    const [bars, line] = this.tracks.map((track) => columnsOf(track, view, width));
    const top = Math.max(100, ...bars.peak, ...(line?.peak ?? []));
    // The scale is of square roots, so that one freeze does not flatten the rest.
    const y = (micros) => base - Math.max(Math.sqrt(micros / top) * (base - MARGIN.top), 1);
    const x = (time) => ((time - view.from) / (view.to - view.from)) * width;
    this.drawAxes(pen, colour, view, { x, y, top, base });

    const fill = (name, left, size, micros) => {
      pen.fillStyle = colour(name);
      pen.fillRect(left, y(micros), size, base - y(micros));
    };
    // Where frames share a pixel, the pale part is their peak and the strong part their mean.
    bars.peak.forEach((peak, left) => {
      if (peak < 0 || bars.outcome[left] === LATE) return;
      fill(bars.outcome[left] ? "delayed" : "peak", left, 1, peak);
      if (!bars.outcome[left]) fill("on-time", left, 1, bars.sum[left] / bars.count[left]);
    });
    bars.peak.forEach((peak, left) => bars.outcome[left] === LATE && fill("late", left - 0.5, 2, peak));
    if (line) {
      pen.strokeStyle = colour("ink");
      pen.beginPath();
      line.peak.forEach((peak, left) => {
        if (peak >= 0) pen.lineTo(left + 0.5, y(line.outcome[left] ? peak : line.sum[left] / line.count[left]));
      });
      pen.stroke();
    }
    if (this.tracks.includes(chosen.track)) {
      const middle = (x(chosen.track.start[chosen.index]) + x(chosen.track.barEnd(chosen.index))) / 2;
      pen.fillStyle = colour("ink");
      pen.beginPath();
      [[0, 0], [-5, 8], [5, 8]].forEach(([dx, dy]) => pen.lineTo(middle + dx, base + dy));
      if (middle >= 0 && middle <= width) pen.fill();
    }
  }

  /** @param {CanvasRenderingContext2D} pen @param {Function} colour @param {object} view @param {object} scales */
  drawAxes(pen, colour, view, { x, y, top, base }) {
    pen.font = "12px system-ui, sans-serif";
    const rule = (label, textX, textY, ...rectangle) => {
      pen.fillStyle = colour("rule");
      pen.fillRect(...rectangle);
      pen.fillStyle = colour("faint");
      pen.fillText(label, textX, textY);
    };
    pen.textAlign = "right";
    for (let micros = 10, last = base; micros <= top; micros = roundUp(micros * 1.5)) {
      if (last - y(micros) < 20) continue;
      last = y(micros);
      rule(ms(micros), -6, last + 4, 0, Math.round(last), this.width, 1);
    }
    pen.textAlign = "center";
    const step = roundUp(((view.to - view.from) * 90) / this.width);
    const decimals = Math.max(Math.ceil(6 - Math.log10(step) - 1e-9), 0);
    for (let tick = 0, first = Math.ceil(view.from / step); tick < 100 && (first + tick) * step <= view.to; tick++) {
      const time = (first + tick) * step;
      rule(`${(time / 1e6).toFixed(decimals)} s`, x(time), base + 19, Math.round(x(time)), MARGIN.top, 1, base - MARGIN.top);
    }
  }
}

