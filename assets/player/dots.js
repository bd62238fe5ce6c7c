// The rows on a map. `look` has the `inks`, each row's `tones` among them, and `faint`, which is 1 for a row that recedes.

const MOST_ROUND = 3000; // more dots than this are stamped into pixels, which is some ten times as quick as paths
const [FULL, FAINT] = [0.8, 0.13];

// The rows that lie on one spot, for each spot that has several. `counts` says how many each row stands for.
function stacksOf(points, size, count, counts) {
  const reach = points.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0) || 1;
  const spots = new Map();
  for (let row = 0; row < count; row++) {
    let key = "";
    for (let axis = 0; axis < size; axis++) key += `${Math.round((1e7 * points[size * row + axis]) / reach)} `;
    if (key.includes("NaN")) continue;
    const spot = spots.get(key) ?? spots.set(key, { rows: [], count: 0 }).get(key);
    spot.rows.push(row);
    spot.count += counts?.[row] ?? 1;
  }
  const stacks = [...spots.values()].filter((spot) => spot.count > 1).sort((one, other) => other.count - one.count);
  const stackOf = new Map(stacks.flatMap((stack) => stack.rows.map((row) => [row, stack])));
  return { stacks, stackOf, counts, areMost: stackOf.size > count / 2, areFew: spots.size <= 80 };
}

function paintDots(pen, places, look, { stackOf }, radius, is3d) {
  const order = [...look.tones.keys()].filter((row) => !stackOf.has(row));
  if (is3d) order.sort((one, other) => places[3 * one + 2] - places[3 * other + 2]);
  const layers = look.faint ? [1, 0].map((is) => order.filter((row) => look.faint[row] === is)) : [[], order];
  if (order.length > MOST_ROUND) return stampDots(pen, places, look, layers, radius);
  let tone;
  layers.forEach((rows, isFull) => {
    pen.globalAlpha = isFull ? FULL : FAINT;
    for (const row of rows) {
      if (tone !== look.tones[row]) pen.fillStyle = look.inks[(tone = look.tones[row])];
      fillDot(pen, places[3 * row], places[3 * row + 1], radius * (1 + 0.5 * places[3 * row + 2]));
    }
  });
}

const sheetOf = memoised(() => new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true }));

function stampDots(pen, places, { inks, tones }, layers, radius) {
  const [{ width, height }, scale, sheet] = [pen.canvas, pen.getTransform().a, sheetOf(pen.canvas)];
  const [image, channels, reach] = [new ImageData(width, height), inks.map(channelsOf), Math.ceil(radius * scale)];
  const [pixels, offsets, covers] = [image.data, [], []];
  for (let down = -reach; down <= reach; down++) {
    for (let across = -reach; across <= reach; across++) {
      const cover = Math.min(radius * scale + 0.5 - Math.hypot(across, down), 1);
      if (cover <= 0) continue;
      offsets.push(4 * (down * width + across));
      covers.push(cover);
    }
  }
  layers.forEach((rows, isFull) => {
    const opacity = 0.7 * (isFull ? FULL : FAINT);
    for (const row of rows) {
      const x = Math.round(places[3 * row] * scale);
      const y = Math.round(places[3 * row + 1] * scale);
      if (!(x >= reach && x < width - reach && y >= reach && y < height - reach)) continue;
      const ink = channels[tones[row]];
      for (let index = 0; index < offsets.length; index++) {
        const at = 4 * (y * width + x) + offsets[index];
        const added = 255 * opacity * covers[index];
        const alpha = added + pixels[at + 3] * (1 - added / 255);
        for (let channel = 0; channel < 3; channel++) pixels[at + channel] += ((ink[channel] - pixels[at + channel]) * added) / alpha;
        pixels[at + 3] = alpha;
      }
    }
  });
  if (sheet.canvas.width !== width || sheet.canvas.height !== height) Object.assign(sheet.canvas, { width, height });
  sheet.putImageData(image, 0, 0);
  pen.drawImage(sheet.canvas, 0, 0, width / scale, height / scale);
}

// Equal rows are one disc, whose area grows with their number. It is a pie if they differ in colour.
function paintStacks(pen, places, look, { stacks, counts, areFew }, radius, largest, theme) {
  const unit = Math.min(radius, largest / Math.sqrt(stacks[0]?.count));
  for (const stack of stacks) {
    const [x, y] = places.subarray(3 * stack.rows[0]);
    stack.radius = Math.max(unit * Math.sqrt(stack.count), areFew ? 8 : 1.2 * radius);
    const slices = new Map();
    for (const row of stack.rows) {
      const slice = 2 * look.tones[row] + (look.faint?.[row] ?? 0);
      slices.set(slice, (slices.get(slice) ?? 0) + (counts?.[row] ?? 1));
    }
    let angle = -Math.PI / 2;
    for (const [slice, count] of slices) {
      Object.assign(pen, { fillStyle: look.inks[slice >> 1], globalAlpha: slice % 2 ? 1.5 * FAINT : 0.88 });
      pen.beginPath();
      if (slices.size > 1) pen.moveTo(x, y);
      pen.arc(x, y, stack.radius, angle, (angle += (2 * Math.PI * count) / stack.count));
      pen.fill();
    }
    if (stack.radius < 7) continue;
    Object.assign(pen, { strokeStyle: theme.background, lineWidth: 1, globalAlpha: 1 });
    pen.beginPath();
    pen.arc(x, y, stack.radius, 0, 2 * Math.PI);
    pen.stroke();
    const [[main]] = [...slices].sort((one, other) => other[1] - one[1]);
    const text = Math.round(stack.count).toLocaleString("en");
    pen.font = `600 ${clamp((2.6 * stack.radius) / (text.length + 0.6), 8, 14)}px ${theme.font}`;
    Object.assign(pen, main % 2 ? { fillStyle: theme.text, globalAlpha: 0.5 } : { fillStyle: inkOn(look.inks[main >> 1]) });
    pen.fillText(text, x, y + 0.5);
  }
}
