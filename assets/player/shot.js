// All that the drawings need to know of one moment: a frame's classes with their colours and names, and what the user marked.

const MOST_FULL_NAMES = 8; // more classes than this go by their numbers on the map

const selectionOf = memoised((data) => unpack(data.selected, Uint8Array));

// `level` is a line of the tree that is previewed in place of the last frame.
function shotOf(data, position, level, hasArrows) {
  const { frames, palette, map } = data;
  const frame = level ? { ...level.frame, rest: frames.at(-1).rest } : frames[position];
  const source = level?.frame ?? frame ?? map.truth;
  const parts = source ? partsOf(source) : { ids: [] };
  const isResult = frame?.phase === "result";
  const slotOf = (id) => data.colours[id] ?? id % (palette.length - 1);
  const slots = level ? level.bars.map((bar) => bar.colour) : parts.ids.map(slotOf);
  const isAtRest = isResult || !frame; // the rows then lie where the server knows them to be
  const selected = data.selected ? selectionOf(data) : undefined;
  const canReach = Boolean(data.canReach);
  return {
    ...parts,
    ...namesOf(data, frame, parts, level),
    frame,
    isResult,
    slots,
    keys: isResult ? slots.map((slot, label) => `${slot} ${slots.indexOf(slot) === label || label}`) : parts.ids,
    colours: slots.map((slot) => palette[slot]),
    colourOf: (id) => palette[slotOf(id)],
    neutral: palette.at(-1),
    deaths: (frame && !level && fateAt(frames, position, data.map)?.deaths) || [],
    colouring: data.colouring,
    selected,
    loneRow: selected && selected.indexOf(1) === selected.lastIndexOf(1) ? selected.indexOf(1) : -1,
    arrows: hasArrows && isAtRest ? data.arrows : undefined,
    canReach,
    canLasso: canReach && (isAtRest || !(map.isLatent || frame.maps)),
    canPickClass: canReach && isResult && !level && Boolean(data.classes),
  };
}

// While classes compete they go by letters. A result's have numbers as their short `marks`, and `names`.
function namesOf(data, frame, { ids, weights }, level) {
  if (!frame) return {};
  const letters = lettersOf(data.frames);
  const classes = level?.bars ?? (frame.phase === "result" && data.classes);
  const shares = classes ? classes.map((own) => percent(own.share)) : Array.from(weights, percent);
  if (!classes) {
    const marks = frame.k <= MOST_NAMED ? ids.map((id) => letters.get(id)) : undefined;
    return { letters, shares, marks, names: marks, tags: marks };
  }
  const marks = ids.map((_, label) => String(label + 1));
  const names = classes.map((own, label) => own.name ?? `Class ${marks[label]}`);
  const tags = ids.length > MOST_FULL_NAMES ? marks : names.map((name, label) => `${name} · ${shares[label]}`);
  return { letters, shares, marks, names, tags };
}
