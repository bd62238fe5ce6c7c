// What the player's drawings share. The server joins this folder's scripts into one function, `loadPlayer`, with `STYLE`.

const GRID = "rgba(128,128,128,0.14)";

const percent = (share) => `${Math.round(100 * share)}%`;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const likesMotion = () => !matchMedia("(prefers-reduced-motion)").matches;

// Strings among the children stay text.
function made(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

// A function of an object, worked out once for each.
function memoised(compute) {
  const known = new WeakMap();
  return (object) => known.get(object) ?? known.set(object, compute(object)).get(object);
}

function unpack(text, Type) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = characters.charCodeAt(index);
  return new Type(bytes.buffer);
}

function paddedRange(values, leastSpan = 0) {
  const placed = values.filter(Number.isFinite);
  const [low, high] = placed.length ? [Math.min(...placed), Math.max(...placed)] : [0, 1];
  const margin = Math.max(0.07 * (high - low), (leastSpan - (high - low)) / 2) || 1;
  return [low - margin, high + margin];
}

// At most `count` round values in the range, each with its label.
function ticksOf([low, high], count) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = [1, 2, 5, 10].map((factor) => factor * unit).find((size) => (high - low) / size <= count) ?? 10 * unit;
  const reach = Math.max(-low, high);
  const digits = Math.max(Math.ceil(Math.log10(reach / step)) + 1, 1);
  if (!(digits <= 16)) return []; // zoomed in past the precision of the numbers
  const notation = reach >= 1e15 || reach < 1e-4 ? "scientific" : reach >= 1e4 && step >= 100 ? "compact" : "standard";
  const { format } = new Intl.NumberFormat("en", { notation, maximumSignificantDigits: digits, useGrouping: reach >= 1e4 });
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step + 0);
  return values.map((value) => [value, format(value).replace("-", "−")]);
}

// The canvas, cleared and ready to be drawn on. Its unit is `theme.scale` CSS pixels, so type and marks grow together.
function freshPen(canvas, theme, fontSize) {
  const scale = (window.devicePixelRatio || 1) * theme.scale;
  const [width, height] = [canvas.clientWidth / theme.scale, canvas.clientHeight / theme.scale];
  const [across, down] = [width, height].map((size) => Math.round(size * scale));
  if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
  const pen = canvas.getContext("2d");
  pen.setTransform(scale, 0, 0, scale, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: `${fontSize}px ${theme.font}`, textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { fillStyle: theme.text, strokeStyle: GRID, lineWidth: 1, lineJoin: "round", lineCap: "round" });
  return [pen, width, height];
}

function strokeThrough(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function fillDot(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

// From one point to another, with a head at the second.
function strokeArrow(pen, [fromX, fromY], [x, y], head = 7) {
  const angle = Math.atan2(y - fromY, x - fromX);
  const [left, right] = [-0.45, 0.45].map((turn) => [x - head * Math.cos(angle + turn), y - head * Math.sin(angle + turn)]);
  strokeThrough(pen, [[fromX, fromY], [x, y]]);
  strokeThrough(pen, [left, [x, y], right]);
}

const channelsOf = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

// Black or white, whichever reads better on the colour.
function inkOn(colour) {
  const [red, green, blue] = channelsOf(colour);
  return 0.3 * red + 0.59 * green + 0.11 * blue < 135 ? "#fff" : "#111418";
}

// Cut short with an ellipsis, since squeezed letters cannot be read. A share in brackets at its end is kept.
function fitted(pen, whole, width) {
  const [, text, share = ""] = whole.match(/^(.*?)( \(\d+%\))?$/s);
  let kept = text.length;
  const cut = () => (kept < text.length ? `${text.slice(0, kept).trimEnd()}…` : text) + share;
  while (kept > 1 && pen.measureText(cut()).width > width) kept--;
  return cut();
}

// Text that stays legible over dots.
function fillHaloed(pen, text, x, y, theme) {
  pen.save();
  Object.assign(pen, { strokeStyle: theme.background, lineWidth: 4 });
  pen.strokeText(text, x, y);
  pen.restore();
  pen.fillText(text, x, y);
}

// A list of numbers for each class, which moves to its next values. A class that is new starts at its own.
class Tween {
  now = new Map();

  aim(keys, values, duration) {
    const target = new Map(keys.map((key, label) => [key, values[label]]));
    const mark = JSON.stringify([...target]);
    if (mark === this.mark) return;
    Object.assign(this, { mark, target, origin: this.now, duration, start: duration && likesMotion() ? performance.now() : -Infinity });
  }

  // Returns whether it is still on its way.
  advance(time) {
    const left = (1 - clamp((time - this.start) / this.duration, 0, 1)) ** 2;
    const between = (key, values) => values.map((value, at) => value + left * (this.origin.get(key)?.[at] - value || 0));
    this.now = new Map(Array.from(this.target, ([key, values]) => [key, between(key, values)]));
    return left > 0;
  }
}

const inChunks = (values, size) => Array.from({ length: values.length / size }, (_, at) => [...values.subarray(size * at, size * at + size)]);
