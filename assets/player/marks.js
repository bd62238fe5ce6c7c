// What is drawn over the rows: the classes' ellipses and names, their deaths, and the columns' arrows.
// `place` takes a point in the map's units to the canvas.

// An outline is a centre (x, y) and the Cholesky factor (a, b, c) of a covariance. It is drawn at two standard deviations.
function traceRing(pen, place, [x, y, a, b, c]) {
  const centre = place([x, y]);
  const [one, other] = [[x + 2 * a, y + 2 * b], [x, y + 2 * c]].map((end) => place(end).map((value, at) => value - centre[at]));
  pen.beginPath();
  if (![...one, ...other].every(Number.isFinite)) return;
  pen.save();
  pen.transform(one[0], one[1], other[0], other[1], centre[0], centre[1]);
  pen.arc(0, 0, 1, 0, 2 * Math.PI);
  pen.restore();
}

function paintRings(pen, place, outlines, colours) {
  const isCrowd = outlines.length > MOST_NAMED;
  outlines.forEach((outline, label) => {
    Object.assign(pen, { strokeStyle: colours[label], fillStyle: colours[label], lineWidth: isCrowd ? 1 : 1.5, globalAlpha: 0.06 });
    traceRing(pen, place, outline);
    if (outlines.length <= 12) pen.fill();
    pen.globalAlpha = isCrowd ? 0.45 : 0.85;
    pen.stroke();
  });
}

function paintDashedRing(pen, place, outline, colour) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5, globalAlpha: 0.9 });
  pen.setLineDash([4, 6]);
  traceRing(pen, place, outline);
  pen.stroke();
  pen.setLineDash([]);
}

// For each class, the mean place of its rows on the canvas, and their standard deviation up and down.
// They are kept while the rows stay where they are, since an ellipse that moves has the map painted many times.
const middlesOf = memoised((places) => memoised(({ labels, ids }) => meanPlaces(places, labels, ids.length)));

function meanPlaces(places, labels, size) {
  const sums = Array.from({ length: size }, () => [0, 0, 0, 0]);
  for (let row = 0; row < places.length / 3; row++) {
    const sum = sums[labels[row]];
    const x = places[3 * row];
    const y = places[3 * row + 1];
    if (!sum || Number.isNaN(x + y)) continue;
    sum[0] += 1;
    sum[1] += x;
    sum[2] += y;
    sum[3] += y * y;
  }
  return sums.map(([count, x, y, squares]) => ({ x: x / count, y: y / count, spread: Math.sqrt(Math.max(squares / count - (y / count) ** 2, 0)) }));
}

// Finds room for texts on a map, so that none covers another.
class Lettering {
  taken = [];

  constructor(box) {
    this.box = box;
  }

  // The first of the `spots` that is free, moved into the map if need be; or failing that, the first.
  claim(spots, width, height) {
    const { left, top, width: across, height: down } = this.box;
    const inside = spots.map(([x, y]) => ({
      x: clamp(x, left + width / 2, left + across - width / 2),
      y: clamp(y, top + height / 2, top + down - height / 2),
      width,
      height,
    }));
    const isFree = (own) => this.taken.every((other) => Math.abs(own.x - other.x) > (width + other.width) / 2 || Math.abs(own.y - other.y) > (height + other.height) / 2);
    this.taken.push(inside.find(isFree) ?? inside[0]);
    return this.taken.at(-1);
  }
}

function paintTag(pen, { x, y, width, height }, text, fill, edge, ink) {
  Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: 1.5, globalAlpha: 1 });
  pen.beginPath();
  pen.roundRect(x - width / 2, y - height / 2, width, height, 5);
  pen.fill();
  pen.stroke();
  pen.fillStyle = ink;
  pen.fillText(text, x, y + 0.5);
}

// A letter stands amid its class, and a name, which would hide rows, above it. Returns where each class's is.
function placeTags(pen, lettering, middles, texts, isAbove) {
  const { left, top, width, height } = lettering.box;
  return middles.map(({ x, y, spread }, label) => {
    if (!(x >= left && x <= left + width && y >= top && y <= top + height)) return undefined;
    const [size, away] = [Math.max(pen.measureText(texts[label]).width + 13, 21), 2 * spread + 13];
    const nearby = [[0, 0], [0, -23], [0, 23], [size + 2, 0], [-size - 2, 0], [0, -46], [0, 46], [-size, -30], [-size, 30]];
    const offsets = isAbove ? [[0, -away], [0, away], [0, -away - 23], [0, away + 23], ...nearby] : nearby;
    return lettering.claim(offsets.map(([across, down]) => [x + across, y + down]), size, 21);
  });
}

// A dead class leaves a dashed ellipse and its letter, struck out. Arrows lead to those that take its rows.
function paintDeath(pen, place, places, lettering, tags, death, shot, theme) {
  const label = death.prime.ids.indexOf(death.id);
  const [colour, middle] = [shot.colourOf(death.id), { ...middlesOf(places)(death.prime)[label] }];
  const outline = death.prime.outlines?.[label];
  if (outline) paintDashedRing(pen, place, outline, colour);
  if (outline && Number.isNaN(middle.x)) [middle.x, middle.y] = place(outline); // it was no row's most probable class
  const text = `✕ ${shot.letters.get(death.id)}`;
  const [tag] = placeTags(pen, lettering, [middle], [text], false);
  if (!tag) return;
  for (const { label: heir, share } of death.holders.filter((holder) => tags[holder.label])) {
    const [across, down] = [tags[heir].x - tag.x, tags[heir].y - tag.y];
    const reach = 1 - 15 / Math.hypot(across, down);
    for (const [strokeStyle, extra] of [[theme.background, 3], [theme.text, 0]]) {
      Object.assign(pen, { strokeStyle, lineWidth: 1 + 2.5 * share + extra, globalAlpha: 0.9 });
      strokeArrow(pen, [tag.x, tag.y], [tag.x + reach * across, tag.y + reach * down], 9);
    }
  }
  paintTag(pen, tag, text, theme.background, colour, theme.text);
}

// Among a few places round the edge of the map, the middle of the patch that covers the fewest rows and names.
function emptiestPatch(places, { box, taken }, width, height) {
  const shares = [[1, 0], [0, 0], [1, 1], [0, 1], [0.5, 0], [0.5, 1], [1, 0.5], [0, 0.5]];
  const middles = shares.map(([across, down]) => [box.left + width / 2 + across * (box.width - width), box.top + height / 2 + down * (box.height - height)]);
  const costs = middles.map(([x, y]) => {
    let covered = 0;
    for (let at = 0; at < places.length; at += 3) covered += Math.abs(places[at] - x) < width / 2 && Math.abs(places[at + 1] - y) < height / 2;
    const names = taken.filter((tag) => Math.abs(tag.x - x) < (width + tag.width) / 2 && Math.abs(tag.y - y) < (height + tag.height) / 2);
    return (3 * covered) / places.length + 0.02 * names.length;
  });
  return middles[costs.indexOf(Math.min(...costs))];
}

// A compass of the main columns, where it hides least. All its arrows are scaled alike.
function paintArrows(pen, place, places, lettering, arrows, theme) {
  const steps = arrows.map(({ tail, head }) => place(head).map((value, at) => value - place(tail)[at]));
  const reach = Math.min(58, lettering.box.width / 7);
  const scale = reach / Math.max(...steps.map(([across, down]) => Math.hypot(across, down)));
  pen.font = `12px ${theme.font}`;
  const needles = steps.map(([across, down], index) => {
    const text = fitted(pen, arrows[index].title, Math.min(150, 0.42 * lettering.box.width));
    const [tip, width, angle] = [[scale * across, scale * down], pen.measureText(text).width + 6, Math.atan2(down, across)];
    return { text, tip, width, x: tip[0] + clamp(2 * Math.cos(angle), -1, 1) * (width / 2 + 1), y: tip[1] + 9 * Math.sin(angle) };
  });
  needles.sort((one, other) => one.y - other.y).forEach((needle, at) => {
    const isAcross = (other) => Math.abs(other.x - needle.x) < (other.width + needle.width) / 2;
    needle.y = Math.max(needle.y, ...needles.slice(0, at).filter(isAcross).map((other) => other.y + 14));
  });
  const [left, right] = [Math.min(0, ...needles.map(({ x, width }) => x - width / 2)), Math.max(0, ...needles.map(({ x, width }) => x + width / 2))];
  const [top, bottom] = [Math.min(0, ...needles.map(({ y }) => y)) - 16, Math.max(0, ...needles.map(({ y }) => y)) + 16];
  const middle = emptiestPatch(places, lettering, right - left + 12, bottom - top);
  const hub = [middle[0] - (left + right) / 2, middle[1] - (top + bottom) / 2];
  for (const { text, tip, x, y } of needles) {
    Object.assign(pen, { strokeStyle: theme.text, fillStyle: theme.text, lineWidth: 1.2, globalAlpha: 0.6 });
    strokeArrow(pen, hub, [hub[0] + tip[0], hub[1] + tip[1]], 5);
    pen.globalAlpha = 0.85;
    fillHaloed(pen, text, hub[0] + x, hub[1] + y, theme);
  }
  fillDot(pen, ...hub, 2);
}
