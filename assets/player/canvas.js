// What the player's drawings share. The server joins this folder's scripts into one function, `loadPlayer`, with `STYLE`.

const GRID = "rgba(128,128,128,0.18)";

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
  Object.assign(pen, { fillStyle: theme.text, strokeStyle: GRID, lineWidth: 1, lineJoin: "round" });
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
