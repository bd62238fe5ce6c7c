// What the frames tell: each class's letter, which classes die or are born, and how their weights flow.

const MOST_NAMED = 26; // more classes than this are a crowd, and get no letters
const ALPHABET = "ABCDEFGHJLMNPQRSTUVWXYZ"; // K is the number of classes, and I and O look like digits

// An outlier's label is -1.
const partsOf = memoised((frame) => ({
  ids: Array.from(unpack(frame.ids, Uint16Array)),
  labels: unpack(frame.labels, frame.k < 128 ? Int8Array : Int16Array),
  weights: frame.weights && unpack(frame.weights, Float32Array),
  outlines: frame.outlines && inChunks(unpack(frame.outlines, Float64Array), 5),
  profiles: frame.profiles && inChunks(unpack(frame.profiles, Float32Array), unpack(frame.profiles, Float32Array).length / frame.k),
}));

// By id. A class keeps its letter for life, and the largest of the first few gets A.
const lettersOf = memoised((frames) => {
  const letters = new Map();
  for (const { ids, weights } of frames.filter((frame) => frame.k <= MOST_NAMED).map(partsOf)) {
    for (const label of [...ids.keys()].sort((one, other) => weights[other] - weights[one])) {
      const [round, place] = [Math.floor(letters.size / ALPHABET.length), letters.size % ALPHABET.length];
      if (!letters.has(ids[label])) letters.set(ids[label], ALPHABET[place] + (round ? round + 1 : ""));
    }
  }
  return letters;
});

// The classes of the `other` frame that hold the rows of one class of this frame, largest share first.
// `cases` says how many each row stands for, if that is not one.
function holdersOf(frame, id, other, cases) {
  const [own, theirs] = [partsOf(frame), partsOf(other)];
  const [label, counts] = [own.ids.indexOf(id), theirs.ids.map(() => 0)];
  let total = 0;
  own.labels.forEach((its, row) => {
    if (its !== label) return;
    total += cases?.[row] ?? 1;
    if (theirs.labels[row] >= 0) counts[theirs.labels[row]] += cases?.[row] ?? 1;
  });
  const holders = counts.map((count, at) => ({ id: theirs.ids[at], label: at, share: count / total }));
  return holders.filter(({ share }) => share >= 0.1).sort((one, next) => next.share - one.share).slice(0, 3);
}

// A class wastes away before it dies, so its rows are those of the last frame in which it had half its greatest weight.
function primeOf(frames, id, position) {
  const weights = frames.slice(0, position).map(partsOf).map((parts) => parts.weights[parts.ids.indexOf(id)] ?? 0);
  const greatest = Math.max(...weights);
  return frames[weights.findLastIndex((weight) => weight >= greatest / 2)];
}

// What has become of the classes since the frame before, if K has changed. Among a crowd, deaths are only counted.
function fateAt(frames, position, map) {
  const [before, frame] = [frames[position - 1], frames[position]];
  if (!before || before.k === frame.k || frame.phase === "result") return undefined;
  const [earlier, ids] = [partsOf(before).ids, partsOf(frame).ids];
  const fate = { change: frame.k - before.k, deaths: [], births: [] };
  if (Math.max(before.k, frame.k) > MOST_NAMED) return fate;
  const cases = map.counts && unpack(map.counts, Float64Array);
  if (fate.change > 0) {
    fate.births = ids.filter((id) => !earlier.includes(id)).map((id) => ({ id, holders: holdersOf(frame, id, before, cases) }));
    return fate;
  }
  fate.deaths = earlier.filter((id) => !ids.includes(id)).map((id) => {
    const prime = primeOf(frames, id, position);
    return { id, prime: partsOf(prime), holders: holdersOf(prime, id, frame, cases) };
  });
  return fate;
}

// As strings and elements. `chip` makes the element that names a class.
function fateWords({ change, deaths, births }, chip) {
  const joined = (lists) => lists.flatMap((words, at) => [at ? (at === lists.length - 1 ? " and " : ", ") : "", ...words]);
  const named = (classes) => joined(classes.map(({ id }) => [chip(id)]));
  const shares = (holders) => joined(holders.map(({ id, share }) => [chip(id), ` (${percent(share)})`]));
  if (deaths.length === 1) {
    const [{ id, holders }] = deaths;
    return [chip(id), " dies.", ...(holders.length ? [" Its rows go to ", ...shares(holders), "."] : [])];
  }
  if (births.length === 1) {
    const [{ id, holders }] = births;
    return [chip(id), " is born", ...(holders.length ? [", with rows from ", ...shares(holders)] : []), "."];
  }
  if (deaths.length && deaths.length <= 8) {
    const heirs = [...new Set(deaths.flatMap(({ holders }) => holders.slice(0, 1).map(({ id }) => id)))].map((id) => ({ id }));
    return [...named(deaths), " die.", ...(heirs.length ? [" Their rows go mostly to ", ...named(heirs), "."] : [])];
  }
  const count = Math.abs(change);
  if (change > 0) return [count > 1 ? `${count} classes are born.` : "A class is born."];
  return [count > 1 ? `${count} classes die.` : "A class dies."];
}

// From left to right in the river. A class that is born flows beside the one that it takes most rows from.
const riverOrder = memoised((frames) => {
  const order = [...partsOf(frames[0]).ids];
  frames.forEach((frame, position) => {
    for (const id of partsOf(frame).ids.filter((own) => !order.includes(own))) {
      const [parent] = holdersOf(frame, id, frames[position - 1]);
      order.splice(parent ? order.indexOf(parent.id) + 1 : order.length, 0, id);
    }
  });
  return order;
});

// The class weights so far, with time running down: winners widen, and a class that dies runs dry.
// `times` says when each frame is shown.
function drawRiver(canvas, frames, position, times, shot, theme) {
  const [pen, width, height] = freshPen(canvas, theme, 11);
  if (!shot.frame || !height) return;
  const order = riverOrder(frames);
  const banks = frames.slice(0, position + 1).map(partsOf).map(({ ids, weights }) => {
    const weightOf = new Map(ids.map((id, label) => [id, weights[label]]));
    let reached = 0;
    return [0, ...order.map((id) => (reached += width * (weightOf.get(id) ?? 0)))];
  });
  const [mouth, room] = [22, frames.length > 1 ? height - 22 : 0];
  const downs = times.map((time) => (room * time) / (times.at(-1) || 1));
  const follow = (bank, steps) => steps.forEach((step, at) => {
    const last = steps[Math.max(at - 1, 0)];
    const middle = (downs[last] + downs[step]) / 2;
    pen.bezierCurveTo(banks[last][bank], middle, banks[step][bank], middle, banks[step][bank], downs[step]);
  });
  const [steps, edge] = [[...banks.keys()], downs[position]];
  order.forEach((id, bank) => {
    const label = shot.ids.indexOf(id);
    Object.assign(pen, { fillStyle: shot.colourOf(id), globalAlpha: label < 0 ? 0.25 : 0.7 });
    pen.beginPath();
    follow(bank, steps);
    pen.lineTo(banks[position][bank + 1], edge);
    follow(bank + 1, steps.toReversed());
    pen.fill();
    if (label < 0) return;
    const [left, right] = banks[position].slice(bank);
    pen.globalAlpha = 1;
    pen.fillRect(left, edge, Math.max(right - left - 1, 0.5), mouth);
    const [name, share] = [shot.marks?.[label] ?? "", shot.shares[label]];
    const text = [name ? `${name} · ${share}` : share, name].find((own) => pen.measureText(own).width < right - left - 4);
    pen.fillStyle = inkOn(shot.colourOf(id));
    pen.fillText(text ?? "", (left + right) / 2, edge + mouth / 2 + 0.5);
  });
  const largest = [...partsOf(shot.frame).weights].sort((one, other) => other - one).slice(0, 10);
  canvas.setAttribute("aria-label", `The largest class weights: ${largest.map(percent).join(", ")}`);
}
