// The rows as dots in two or three dimensions, with an ellipse and a name for each class. In a latent space they glide.

const cloudOf = memoised(({ values, step }) => (step ? Float64Array.from(unpack(values, Int16Array), (value) => value * step) : unpack(values, Float64Array)));
const endsOf = memoised(() => []);
const codesOf = memoised((holder) => unpack(holder.codes, Int16Array));

// For each axis, the range that holds every cloud; in a latent space, all but its most distant rows.
function commonRanges(clouds, size, isLatent) {
  return Array.from({ length: size }, (_, axis) => {
    const ends = clouds.flatMap((cloud) => {
      if (!endsOf(cloud)[axis]) {
        const sorted = cloud.filter((value, index) => index % size === axis && Number.isFinite(value)).sort();
        const skip = isLatent ? Math.floor(sorted.length / 250) : 0;
        endsOf(cloud)[axis] = [sorted[skip], sorted[sorted.length - 1 - skip]];
      }
      return endsOf(cloud)[axis];
    });
    return paddedRange(ends, isLatent ? 2 : 0);
  });
}

class Scene {
  // `send` takes an event to the server.
  constructor(element, send) {
    this.canvas = Object.assign(made("canvas", "mx-scene"), { role: "application", tabIndex: 0 });
    element.append(this.canvas);
    this.rings = new Tween();
    this.reach = new Reach(this, send);
    this.reset();
  }

  reset() {
    Object.assign(this, { yaw: 0.55, pitch: 0.35, zoom: undefined });
  }

  load(map, frames) {
    if (map.id !== this.map?.id) this.reset();
    this.map = map;
    this.size = map.axes.length;
    this.sources = map.isLatent && frames.length ? frames.map((frame) => frame.points) : [map.points];
    this.ranges = map.ranges ?? commonRanges(this.sources.map(cloudOf), this.size, map.isLatent);
  }

  // Start gliding from wherever the rows are now, so that scrubbing and a change of layer are smooth too.
  // A result may rest on a plane of its own, to which the rows turn. Points on the way are a projection too.
  show(position, shot, theme, duration) {
    const { map, size } = this;
    const rest = shot.frame?.rest;
    const source = rest?.points ?? this.sources[position] ?? this.sources[0];
    const cloud = cloudOf(source);
    const tight = rest ? commonRanges([cloud], 2) : this.ranges;
    const ranges = map.answers ? tight.map(([low, high]) => [low - 0.06 * (high - low), high + 0.06 * (high - low)]) : tight; // for the discs
    const count = Math.min(cloud.length / size, shot.labels?.length ?? Infinity);
    const isSameMap = this.shownId === map.id;
    const isTurn = Boolean(rest || this.isResting) && isSameMap;
    const isMoved = source.values !== this.values || map.counts !== this.counts || count !== this.count || String(ranges) !== String(this.target?.subarray(-2 * size));
    Object.assign(this, { shot, theme, count, values: source.values, counts: map.counts, axes: (rest ?? map).axes, isResting: Boolean(rest), shownId: map.id });
    if (isMoved) {
      const target = new Float64Array(cloud.length + 2 * size);
      target.set(cloud);
      target.set(ranges.flat(), cloud.length);
      if (isTurn) [this.zoom, duration] = [undefined, rest ? 1200 : 400];
      const isSmooth = (map.isLatent || isTurn) && this.now?.length === target.length && likesMotion();
      Object.assign(this, { target, origin: this.now, start: isSmooth ? performance.now() : -Infinity, duration });
      this.stacks = stacksOf(cloud, size, count, map.counts && unpack(map.counts, Float64Array));
    }
    this.rings.aim(shot.outlines ? shot.keys : [], shot.outlines, isSameMap && !isMoved ? Math.min(duration, 450) : 0);
    this.look = this.lookOf(shot);
    this.canvas.ariaLabel = `Map of ${count} rows: ${this.axes.map((axis) => axis.title).join(" against ")}`;
    this.glide();
  }

  // Rows recede if they are not selected; or, with at most one selected, if the map is another class's.
  lookOf({ labels, colours, neutral, colouring, selected, loneRow }) {
    const rows = new Int16Array(this.count);
    const inks = colouring?.palette ?? [neutral, ...colours];
    const tones = colouring ? codesOf(colouring).subarray(0, this.count) : rows.map((_, row) => (labels ? labels[row] + 1 : 0));
    if (selected && loneRow < 0) return { inks, tones, faint: rows.map((_, row) => 1 - selected[row]) };
    return { inks, tones, faint: this.map.focus === undefined ? undefined : rows.map((_, row) => labels[row] !== this.map.focus) };
  }

  glide(time = performance.now()) {
    cancelAnimationFrame(this.request);
    const share = Math.min((time - this.start) / this.duration, 1);
    const left = this.map.isLatent ? 1 - share : (1 + Math.cos(Math.PI * share)) / 2;
    this.now = share < 1 ? this.target.map((value, index) => value + left * (this.origin[index] - value)) : this.target;
    this.isTurning = share < 1 && !this.map.isLatent;
    const areRingsMoving = this.rings.advance(time);
    this.paint();
    if ((share < 1 || areRingsMoving) && this.canvas.isConnected) this.request = requestAnimationFrame(() => this.glide());
  }

  get isClamped() {
    return Boolean(this.map.isLatent) && !this.zoom;
  }

  placeOf(row) {
    return [...this.places.subarray(3 * row, 3 * row + 2)];
  }

  paint() {
    if (!this.now || !this.canvas.clientWidth || !this.canvas.clientHeight) return;
    const { map, shot, theme, size, count } = this;
    const [pen, width, height] = freshPen(this.canvas, theme, 12);
    const ranges = this.zoom ?? inChunks(this.now.subarray(-2 * size), 2);
    const isBare = map.focus !== undefined || Boolean(map.answers);
    const box = size === 2 ? paintGrid(pen, width, height, this.axes, ranges, isBare) : paintCube(pen, width, height, this.axes, ranges, this);
    const place = (point) => projected(box, point, 1, false);
    const view = JSON.stringify([box, count, this.isClamped]);
    if (this.now !== this.placed || view !== this.view) this.places = projected(box, this.now, count, this.isClamped);
    Object.assign(this, { box, view, placed: this.now, tags: [] });

    pen.save();
    pen.beginPath();
    pen.rect(box.left - 5, box.top - 5, box.width + 10, box.height + 10);
    pen.clip();
    for (const outline of map.truth ? partsOf(map.truth).outlines : []) paintDashedRing(pen, place, outline, theme.text);
    const colours = shot.colouring ? shot.colours.map(() => shot.neutral) : shot.colours;
    if (!this.isTurning && !this.stacks.areMost) paintRings(pen, place, [...this.rings.now.values()], colours);
    const radius = (count > MOST_ROUND ? 1.5 : count > 800 ? 2.6 : 3.5) * (width < 320 ? 0.7 : 1);
    pen.globalAlpha = 1;
    paintDots(pen, this.places, this.look, this.stacks, radius, size === 3);
    paintStacks(pen, this.places, this.look, this.stacks, radius, Math.min(box.width, box.height) / 11, theme);
    if (!this.isTurning) this.paintMarks(pen, place, colours);
    this.reach.paint(pen);
    pen.restore();
  }

  paintMarks(pen, place, colours) {
    const { shot, theme, places } = this;
    const lettering = new Lettering(this.box);
    const texts = this.map.focus === undefined && shot.frame ? shot.tags ?? [] : [];
    for (const { rows, radius } of this.stacks.stacks.filter((stack) => stack.radius >= 7)) {
      lettering.claim([this.placeOf(rows[0])], 1.6 * radius, 1.6 * radius);
    }
    const font = `600 12px ${theme.font}`;
    pen.font = font;
    this.tags = texts.length ? placeTags(pen, lettering, middlesOf(places)(shot), texts, shot.isResult && !this.stacks.areMost) : [];
    const arrows = shot.arrows?.[this.map.focus ?? 0];
    if (arrows?.length && !this.zoom) paintArrows(pen, place, places, lettering, arrows, theme);
    pen.font = font;
    for (const death of texts.length ? shot.deaths : []) paintDeath(pen, place, places, lettering, this.tags, death, shot, theme);
    this.tags.forEach((tag, label) => tag && paintTag(pen, tag, texts[label], colours[label], theme.background, inkOn(colours[label])));
  }
}
