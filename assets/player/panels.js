// The panels beside the map: the traces, and a latent model's architecture.

const TRACES = { k: "K (log scale)", logLikelihood: "log-likelihood", beta: "β, the pressure on small classes", silhouette: "silhouette", bic: "BIC (lower is better)", icl: "ICL (lower is better)" };
// A change of less than one in a log-likelihood is no change, and should look flat.
const LEAST_SPANS = { logLikelihood: 1, silhouette: 0.02 };

function traceOf(name, frames, most) {
  const values = frames.map((frame) => (name === "k" ? Math.log10(frame.k) : frame[name] ?? NaN));
  const range = paddedRange(name === "k" ? [0, ...values] : values, LEAST_SPANS[name]);
  const sizes = range[1] > 2 || most < 3 ? [1, 10, 100, 1000] : [1, 3, 10, 30, 100];
  const ticks = name === "k" ? sizes.map((size) => [Math.log10(size), size]).filter(([value]) => value <= range[1]) : ticksOf(range, most);
  return { name, values, range, ticks: frames.length ? ticks : [] };
}

// Where an iteration was `kept` as the result, it is marked, and the result is no further point on the line.
// A low panel leaves the last traces out.
function drawTraces(canvas, allNames, allFrames, position, theme, { kept, unit = "iteration" }) {
  const [pen, width, height] = freshPen(canvas, theme, 11);
  const hasCompetition = !allFrames.some((frame) => frame.phase === "best start");
  const names = allNames.filter((name) => name !== "beta" || hasCompetition).slice(0, Math.max(Math.floor((height - 34) / 46), 1));
  const frames = kept ? allFrames.filter((frame) => frame.phase !== "result") : allFrames;
  const traces = names.map((name) => traceOf(name, frames, Math.min(Math.max(Math.floor(((height - 34) / names.length - 25) / 14), 2), 7)));
  const last = Math.max(frames.at(-1)?.iteration ?? 100, 1);
  const left = 8 + Math.max(30, ...traces.flatMap(({ ticks }) => ticks.map(([, label]) => pen.measureText(label).width)));
  const [right, bottom] = [width - 12, height - 34];
  const across = (iteration) => left + ((right - left) * iteration) / last;
  canvas.setAttribute("aria-label", `${names.map((name) => TRACES[name]).join("; ")}, by ${unit}${kept ? `. ${unit[0].toUpperCase()}${unit.slice(1)} ${kept} is kept` : ""}`);

  pen.fillText(unit, (left + right) / 2, height - 8);
  for (const [value, label] of frames.length ? ticksOf([0, last], Math.min(5, last)) : []) pen.fillText(label, across(value), bottom + 11);
  traces.forEach(({ name, values, range: [low, high], ticks }, index) => {
    const [top, base] = [(index * bottom) / traces.length + 25, ((index + 1) * bottom) / traces.length];
    const up = (value) => base - ((base - top) * (value - low)) / (high - low);
    Object.assign(pen, { textAlign: "left", globalAlpha: 0.75, fillStyle: theme.text, strokeStyle: GRID, lineWidth: 1 });
    pen.fillText(TRACES[name], 0, top - 13);
    Object.assign(pen, { textAlign: "right", globalAlpha: 1 });
    for (const [value, label] of ticks) {
      strokeThrough(pen, [[left, up(value)], [right, up(value)]]);
      pen.fillText(label, left - 5, up(value));
    }
    const points = frames.slice(0, position + 1).map((frame, at) => [across(frame.iteration), up(values[at])]);
    Object.assign(pen, { fillStyle: theme.accent, strokeStyle: theme.accent, lineWidth: 2 });
    strokeThrough(pen, name === "k" ? points.flatMap((point, at) => [[point[0], (points[at - 1] ?? point)[1]], point]) : points);
    for (const point of frames.length < 30 ? points : []) fillDot(pen, ...point, 3);
  });
  if (!kept || !frames.length) return;
  const isLate = kept > last / 2;
  Object.assign(pen, { textAlign: isLate ? "right" : "left", fillStyle: theme.text, strokeStyle: theme.text, lineWidth: 1 });
  pen.setLineDash([2, 3]);
  strokeThrough(pen, [[across(kept), 25], [across(kept), bottom]]);
  pen.setLineDash([]);
  const { values, range } = traces.at(-1);
  const isLow = values[frames.findIndex((frame) => frame.iteration >= kept)] < (range[0] + range[1]) / 2;
  pen.fillText("kept", across(kept) + (isLate ? -4 : 4), isLow ? bottom - bottom / traces.length + 30 : bottom - 8);
}

// The architecture: a stack of squares for each variable's dimensions, and a dot for each component between them.
function drawDiagram(canvas, { frame, colours, neutral }, theme) {
  const [pen, width, height] = freshPen(canvas, theme, 11);
  if (!frame) return;
  const boxes = new Map(frame.diagram.map((box) => [box.name, box]));
  const last = Math.max(...frame.diagram.map((box) => box.place[0] + (box.to && !boxes.has(box.to) ? 1 : 0)));
  const hasLanes = frame.diagram.some((box) => box.place[1]);
  const centre = ([step, lane]) => [34 + (step * (width - 56)) / last, (height - 14) * (0.5 + 0.27 * lane)];
  pen.strokeStyle = "rgba(128,128,128,0.45)";
  canvas.setAttribute("aria-label", frame.diagram.filter((box) => box.size).map((box) => `${box.name}: ${box.size} dimensions, ${box.k || 1} components`).join("; "));
  for (const box of frame.diagram) {
    const [x, y] = centre(box.place);
    const room = (height - 16) / (box.place[1] ? 2.2 : 1);
    if (box.to) {
      const [toX, toY] = centre(boxes.get(box.to)?.place ?? [box.place[0] + 1, box.place[1]]);
      const [start, end] = [x + (box.size ? 7 : 34), toX - 7];
      const gap = Math.min(13, room / box.k);
      for (let index = 0; index < Math.max(box.k, 1); index++) {
        const dot = [(start + end) / 2, (y + toY) / 2 + (box.k ? gap * (index - (box.k - 1) / 2) : 0)];
        strokeThrough(pen, boxes.has(box.to) ? [[start, y], dot, [end, toY]] : [[start, y], dot]);
        pen.fillStyle = (box.classes && colours[index]) || neutral;
        if (box.k) fillDot(pen, ...dot, Math.min(5, gap / 2));
      }
    }
    pen.fillStyle = theme.text;
    const side = Math.min(11, room / box.size);
    for (let index = 0; index < box.size; index++) pen.fillRect(x - 4.5, y + side * (index - box.size / 2) + 1, 9, side * 0.82);
    if (!box.size) pen.fillText(box.name, x, y);
    else if (!hasLanes || !box.place[1]) pen.fillText(box.name, x, height - 7);
  }
}
