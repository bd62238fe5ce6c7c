// The rows on a map. `look` has the `inks`, each row's `tones` among them, and `faint`, which is 1 for a row that recedes.

const MOST_ROUND = 3000; // more dots than this are stamped into pixels, since paths would be too slow
const FINEST_SHEET = 1.5; // in pixels for each of the canvas's units. The time of stamping grows with its square
const [FULL, FAINT] = [0.8, 0.13];

// The rows that lie on one spot, for each spot that has several. `counts` says how many each row stands for.
function stacksOf(points, size, count, counts) {
  const reach = points.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0) || 1;
  const [spots, steps] = [new Map(), 2 ** (Math.floor(52 / size) - 2)]; // so that one number holds a place exactly
  for (let row = 0; row < count; row++) {
    let key = 0;
    for (let axis = 0; axis < size; axis++) key = 4 * steps * key + Math.round((steps * points[size * row + axis]) / reach);
    if (Number.isNaN(key)) continue;
    const spot = spots.get(key) ?? spots.set(key, { rows: [], count: 0 }).get(key);
    spot.rows.push(row);
    spot.count += counts?.[row] ?? 1;
  }
  const stacks = [...spots.values()].filter((spot) => spot.count > 1).sort((one, other) => other.count - one.count);
  const stackOf = new Map(stacks.flatMap((stack) => stack.rows.map((row) => [row, stack])));
  return { stacks, stackOf, counts, areMost: stackOf.size > count / 2, areFew: spots.size <= 80 };
}

// The rows that are in no stack, in the order of their painting: any that recede, and then the others.
function layersOf(places, { tones, faint }, { stackOf }, is3d) {
  const layers = [[], []];
  for (let row = 0; row < tones.length; row++) if (!stackOf.size || !stackOf.has(row)) layers[faint?.[row] ? 0 : 1].push(row);
  for (const rows of is3d ? layers : []) rows.sort((one, other) => places[3 * one + 2] - places[3 * other + 2]);
  return layers;
}

function paintDots(pen, places, look, stacks, radius, is3d) {
  if (look.tones.length - stacks.stackOf.size > MOST_ROUND) return sheetOf(pen.canvas).paint(pen, places, look, stacks, radius);
  let tone;
  layersOf(places, look, stacks, is3d).forEach((rows, isFull) => {
    pen.globalAlpha = isFull ? FULL : FAINT;
    for (const row of rows) {
      if (tone !== look.tones[row]) pen.fillStyle = look.inks[(tone = look.tones[row])];
      fillDot(pen, places[3 * row], places[3 * row + 1], radius * (1 + 0.5 * places[3 * row + 2]));
    }
  });
}

// Many dots, as pixels. They are stamped again only when they move or change colour, and not when an ellipse does.
class Sheet {
  pen = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });

  paint(pen, places, look, stacks, radius) {
    const scale = Math.min(pen.getTransform().a, FINEST_SHEET);
    const [width, height] = [pen.canvas.width, pen.canvas.height].map((size) => Math.ceil((size * scale) / pen.getTransform().a));
    if (this.image?.width !== width || this.image.height !== height) {
      Object.assign(this.pen.canvas, { width, height });
      Object.assign(this, { image: new ImageData(width, height), places: undefined });
    }
    if (places !== this.places || look !== this.look) {
      Object.assign(this, { places, look });
      this.image.data.fill(0);
      layersOf(places, look, stacks, false).forEach((rows, isFull) => this.stamp(rows, scale, radius * scale, isFull ? 0.7 * FULL : 0.5 * FAINT));
      this.pen.putImageData(this.image, 0, 0);
    }
    pen.drawImage(this.pen.canvas, 0, 0, width / scale, height / scale);
  }

  // Opacities add up. A pixel takes the colour of the last dot that covers most of it, which saves blending.
  stamp(rows, scale, radius, opacity) {
    const { image: { width, height, data }, places, look: { inks, tones } } = this;
    const [pixels, reach, offsets, alphas] = [new Int32Array(data.buffer), Math.ceil(radius), [], []];
    const colours = Int32Array.from(inks.map(channelsOf), ([red, green, blue]) => red | (green << 8) | (blue << 16));
    for (let down = -reach; down <= reach; down++) {
      for (let across = -reach; across <= reach; across++) {
        const cover = Math.min(radius + 0.5 - Math.hypot(across, down), 1);
        if (cover <= 0.1) continue;
        offsets.push(down * width + across);
        alphas.push(Math.round(255 * opacity * cover));
      }
    }
    const half = Math.round((255 * opacity) / 2);
    for (const row of rows) {
      const x = Math.round(places[3 * row] * scale);
      const y = Math.round(places[3 * row + 1] * scale);
      if (!(x >= reach && x < width - reach && y >= reach && y < height - reach)) continue;
      const [middle, colour] = [(y * width + x) | 0, colours[tones[row]]];
      for (let index = 0; index < offsets.length; index++) {
        const old = pixels[middle + offsets[index]];
        const alpha = (old >>> 24) + (((255 - (old >>> 24)) * alphas[index]) >> 8);
        pixels[middle + offsets[index]] = (alpha << 24) | (alphas[index] >= half || !old ? colour : old & 0xffffff);
      }
    }
  }
}

const sheetOf = memoised(() => new Sheet());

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
