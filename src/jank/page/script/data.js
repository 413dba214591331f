// Unpacks the frames, whose layout data.rs describes. Times are in µs from the run's start.

const OUTCOMES = ["on-time", "delayed", "late"];
const LATE = 2;
const DROPPED = 4;
const PAUSE = 250e3;

/** One source's frames, as columns. */
class Track {
  /** @param {object} head @param {object[]} details @param {() => number} next */
  constructor(head, details, next) {
    Object.assign(this, head);
    this.details = new Map(details.map((detail) => [detail.index, detail]));
    this.start = new Float64Array(this.count);
    this.frameTime = new Uint32Array(this.count);
    this.interval = new Uint32Array(this.count);
    this.lost = new Uint32Array(this.count);
    this.flags = new Uint8Array(this.count);
    for (let index = 0, time = 0; index < this.count; index++) {
      this.start[index] = time += next();
      this.frameTime[index] = next();
      this.interval[index] = next();
      this.lost[index] = next();
      this.flags[index] = next();
    }
  }

  /** @param {number} index @returns {number} an index into OUTCOMES */
  outcome(index) {
    return this.flags[index] & 3;
  }

  /** @param {number} index @returns {number} when its work ends */
  end(index) {
    return this.start[index] + Math.max(this.frameTime[index] || this.interval[index], 1);
  }

  /** @param {number} index @returns {number} when the next frame begins, unless a pause comes first */
  barEnd(index) {
    const next = index + 1 < this.count ? this.start[index + 1] : this.end(index);
    return next - this.start[index] > PAUSE ? Math.min(next, this.end(index)) : next;
  }

  /** @param {number} index @returns {number} the frame's number, as the report has it */
  frame(index) {
    const [from, frame] = this.numbering.findLast(([from]) => from <= index);
    return frame + index - from;
  }

  /** @param {number} time @returns {number} the last frame that begins by then, or else the first */
  indexAt(time) {
    let [low, high] = [0, this.count];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (this.start[middle] <= time) low = middle;
      else high = middle;
    }
    return low;
  }
}

/** @returns {Promise<{tracks: Track[], stacks: number[][], locations: [string, boolean][]}>} */
async function loadData() {
  const text = atob(document.getElementById("data").textContent);
  const packed = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) packed[index] = text.charCodeAt(index);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let position = bytes.indexOf(10);
  const data = JSON.parse(new TextDecoder().decode(bytes.subarray(0, position++)));
  const next = () => {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = bytes[position++];
      value += (byte & 127) * scale;
      if (!(byte & 128)) return value;
    }
  };
  data.tracks = data.tracks.map(([head, ...details]) => new Track(head, details, next));
  return data;
}

/** @param {number} micros @returns {string} such as "16.7 ms" */
function ms(micros) {
  return `${Number((micros / 1000).toFixed(micros < 1000 ? 2 : 1))} ms`;
}

