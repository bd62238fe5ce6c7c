
// The rows as dots in two or three dimensions, with an ellipse for each class. In a latent space they glide.

const circle = (steps) => Array.from({ length: steps + 1 }, (_, step) => [Math.cos, Math.sin].map((wave) => wave((2 * Math.PI * step) / steps)));
const [ROUGH_CIRCLE, FINE_CIRCLE] = [circle(20), circle(72)];

function unpackPoints({ values, step }) {
  return step ? Float64Array.from(unpack(values, Int16Array), (value) => value * step) : unpack(values, Float64Array);
}

// For each axis, the range that holds every cloud; in a latent space, all but its most distant rows.
function commonRanges(clouds, size, isLatent) {
  return Array.from({ length: size }, (_, axis) => {
    const ends = clouds.flatMap((cloud) => {
      cloud.ends ??= [];
      if (!cloud.ends[axis]) {
        const sorted = cloud.filter((value, index) => index % size === axis && Number.isFinite(value)).sort();
        const skip = isLatent ? Math.floor(sorted.length / 250) : 0;
        cloud.ends[axis] = [sorted[skip], sorted[sorted.length - 1 - skip]];
      }
      return cloud.ends[axis];
    });
    return paddedRange(ends, isLatent ? 2 : 0);
  });
}

// The names of a discrete axis that are in view, thinned out to at most `count`.
function levelTicks(levels, [low, high], count) {
  const ticks = levels.map((name, place) => [place, name]).filter(([place]) => low <= place && place <= high);
  return ticks.filter((_, index) => index % Math.ceil(ticks.length / Math.max(count, 1)) === 0);
}

class Scene {
  constructor(element) {
    element.innerHTML = '<canvas class="mx-scene" role="img"></canvas><div class="mx-legend"></div><div class="mx-tip" hidden></div>';
    [this.canvas, this.legend, this.tip] = element.children;
    this.reset();
    this.canvas.onpointerdown = (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      this.drag = { from: this.pointer(event), to: this.pointer(event) };
      this.hover(event); // a finger cannot hover
    };
    this.canvas.onpointermove = (event) => (this.drag ? this.dragTo(this.pointer(event)) : this.hover(event));
    this.canvas.onpointerup = () => this.drop();
    this.canvas.onpointercancel = () => ((this.drag = undefined), this.paint());
    this.canvas.onpointerleave = (event) => (this.tip.hidden ||= event.pointerType === "mouse");
    this.canvas.ondblclick = () => (this.reset(), this.paint());
  }

  // Where the pointer is, in the canvas's own unit.
  pointer({ offsetX, offsetY }) {
    return [offsetX / this.theme.scale, offsetY / this.theme.scale];
  }

  reset() {
    Object.assign(this, { yaw: 0.55, pitch: 0.35, zoom: undefined });
  }

  load(map, frames) {
    if (map.id !== this.map?.id) this.reset();
    this.map = map;
    this.size = map.axes.length;
    const sources = map.isLatent && frames.length ? frames.map((frame) => frame.points) : [map.points];
    this.clouds = sources.map((source) => (source.cloud ??= unpackPoints(source)));
    this.ranges = map.ranges ?? commonRanges(this.clouds, this.size, map.isLatent);
    this.codes = map.colours && unpack(map.colours.codes, Int16Array);
    this.legend.replaceChildren(...(map.colours?.legend ?? []).map(([name, colour]) => {
      const entry = Object.assign(document.createElement("span"), { textContent: name });
      entry.style.setProperty("--colour", colour);
      return entry;
    }));
  }

  // Start gliding from wherever the rows are now, so that scrubbing and a change of layer are smooth too.
  show(position, frame, colourOf, palette, theme, duration) {
    const source = frame ?? this.map.truth;
    const colours = source ? Array.from(unpack(source.ids, Uint16Array), (id) => palette[colourOf(id)]) : [];
    const labels = source ? unpack(source.labels, Int16Array) : [];
    this.colours = this.map.hover.map((_, row) => (this.codes ? this.map.colours.palette[this.codes[row]] : colours[labels[row]] ?? palette.at(-1)));
    this.isFaint = (row) => this.map.focus !== undefined && labels[row] !== this.map.focus;
    this.rings = frame?.outlines && { outlines: unpack(frame.outlines, Float64Array), colours };
    this.theme = theme;
    // A result may rest on a plane of its own, to which the rows turn. Points on the way are a projection too.
    const rest = frame?.rest && (frame.rest.cloud ??= unpackPoints(frame.rest.points));
    const isTurn = Boolean(rest || this.isResting) && this.shownId === this.map.id;
    Object.assign(this, { axes: (frame?.rest ?? this.map).axes, isResting: Boolean(rest), shownId: this.map.id });
    this.canvas.setAttribute("aria-label", `Map of ${this.map.hover.length} rows: ${this.axes.map((axis) => axis.title).join(" against ")}`);
    const target = Float64Array.from([...(rest || (this.clouds[position] ?? this.clouds[0])), ...(rest ? commonRanges([rest], 2) : this.ranges).flat()]);
    if (this.target?.length !== target.length || this.target.some((value, index) => value !== target[index])) {
      if (isTurn) [this.zoom, duration] = [undefined, rest ? 1400 : 400];
      const isSmooth = (this.map.isLatent || isTurn) && this.now?.length === target.length && !matchMedia("(prefers-reduced-motion)").matches;
      Object.assign(this, { target, origin: this.now, start: isSmooth ? performance.now() : -Infinity, duration });
    }
    this.glide();
  }

  glide(time = performance.now()) {
    cancelAnimationFrame(this.request);
    const share = Math.min((time - this.start) / this.duration, 1);
    this.now = share < 1 ? this.target.map((value, index) => value + (1 - share) * (this.origin[index] - value)) : this.target;
    this.isTurning = share < 1 && !this.map.isLatent;
    this.paint();
    if (share < 1 && this.canvas.isConnected) this.request = requestAnimationFrame(() => this.glide());
  }

  paint() {
    if (!this.now) return;
    const [pen, width, height] = freshPen(this.canvas, this.theme, 12);
    const ends = this.now.subarray(-2 * this.size);
    const ranges = this.zoom ?? this.map.axes.map((_, axis) => [ends[2 * axis], ends[2 * axis + 1]]);
    const isClamped = this.map.isLatent && !this.zoom;
    const share = (value, axis) => {
      const own = (value - ranges[axis][0]) / (ranges[axis][1] - ranges[axis][0]);
      return isClamped ? Math.min(Math.max(own, 0), 1) : own;
    };
    // From a point to [x, y, depth] on the canvas.
    const place = (this.size === 2 ? this.paintGrid : this.paintCube).call(this, pen, width, height, ranges, share);
    this.places = this.colours.map((_, row) => place(this.now.subarray(row * this.size)));
    const order = [...this.places.keys()];
    if (this.size === 3) order.sort((one, other) => this.places[one][2] - this.places[other][2]);
    else if (this.map.focus !== undefined) order.sort((one, other) => this.isFaint(other) - this.isFaint(one));

    pen.save();
    if (this.size === 2) {
      pen.beginPath();
      pen.rect(this.box.left - 4, this.box.top - 4, this.box.width + 8, this.box.height + 8);
      pen.clip();
    }
    this.paintRings(pen, place);
    const radius = (order.length > 800 ? 2.6 : 3.5) * (width < 420 && this.map.focus !== undefined ? 0.8 : 1);
    let colour;
    for (const row of order) {
      const [x, y, depth] = this.places[row];
      if (colour !== this.colours[row]) pen.fillStyle = colour = this.colours[row];
      pen.globalAlpha = this.isFaint(row) ? 0.22 : 0.8;
      fillDot(pen, x, y, radius * (1 + 0.5 * depth));
    }
    pen.restore();
    if (this.drag && this.size === 2) {
      const { from, to } = this.drag;
      pen.strokeStyle = this.theme.text;
      pen.strokeRect(...from, to[0] - from[0], to[1] - from[1]);
    }
  }

  // An outline is a centre (x, y) and the Cholesky factor (a, b, c) of a covariance.
  paintRings(pen, place) {
    const paint = (outlines, colourOf, unitCircle) => {
      for (let index = 0; 5 * index < outlines.length; index++) {
        const [x, y, a, b, c] = outlines.subarray(5 * index, 5 * index + 5);
        pen.strokeStyle = colourOf(index);
        strokeThrough(pen, unitCircle.map(([cos, sin]) => place([x + 2 * a * cos, y + 2 * (b * cos + c * sin)])));
      }
    };
    if (this.map.truth) {
      pen.setLineDash([6, 5]);
      paint(unpack(this.map.truth.outlines, Float64Array), () => this.theme.text, FINE_CIRCLE);
      pen.setLineDash([]);
    }
    if (!this.rings || this.isTurning) return;
    const { outlines, colours } = this.rings;
    const isCrowded = colours.length > 30;
    Object.assign(pen, isCrowded ? { lineWidth: 1, globalAlpha: 0.55 } : { lineWidth: 2 });
    paint(outlines, (index) => colours[index], isCrowded ? ROUGH_CIRCLE : FINE_CIRCLE);
  }

  paintGrid(pen, fullWidth, fullHeight, ranges, share) {
    const [across, up] = this.axes;
    const widest = (labels) => Math.max(0, ...labels.map((label) => pen.measureText(label).width));
    const [top, height] = [8, fullHeight - 48];
    const upTicks = up.levels ? levelTicks(up.levels, ranges[1], height / 16) : ticksOf(ranges[1], Math.min(Math.max(height / 26, 3), 8));
    const left = Math.min(Math.max(26 + widest(upTicks.map(([, label]) => label)), 50), fullWidth / 2);
    const width = fullWidth - left - 10;
    const acrossTicks = across.levels
      ? levelTicks(across.levels, ranges[0], width / (8 + Math.min(widest(across.levels), 70)))
      : ticksOf(ranges[0], Math.min(Math.max(width / 70, 3), 10));
    const place = (point) => [left + share(point[0], 0) * width, top + (1 - share(point[1], 1)) * height, 0];
    this.box = { left, top, width, height, ranges };

    for (const [value, label] of acrossTicks) {
      const [x] = place([value, 0]);
      strokeThrough(pen, [[x, top], [x, top + height]]);
      pen.fillText(label, x, top + height + 12, width / acrossTicks.length - 4);
    }
    pen.fillText(across.title, left + width / 2, fullHeight - 9, width);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(up.title, -top - height / 2, 8, height);
    pen.restore();
    pen.textAlign = "right";
    for (const [value, label] of upTicks) {
      const [, y] = place([0, value]);
      strokeThrough(pen, [[left, y], [left + width, y]]);
      pen.fillText(label, left - 6, y, left - 24);
    }
    return place;
  }

  paintCube(pen, width, height, ranges, share) {
    const [cosYaw, sinYaw, cosPitch, sinPitch] = [this.yaw, this.pitch].flatMap((angle) => [Math.cos(angle), Math.sin(angle)]);
    const scale = Math.min(width, height) / 1.65;
    const place = (point) => {
      const [x, y, z] = [0, 1, 2].map((axis) => share(point[axis], axis) - 0.5);
      const near = sinYaw * x + cosYaw * z;
      return [width / 2 + scale * (cosYaw * x - sinYaw * z), height / 2 - scale * (cosPitch * y - sinPitch * near), sinPitch * y + cosPitch * near];
    };
    const corner = (bits) => place(ranges.map((range, axis) => range[(bits >> axis) & 1]));
    pen.strokeStyle = "rgba(128,128,128,0.45)";
    this.map.axes.forEach(({ title }, axis) => {
      for (let bits = 0; bits < 8; bits++) if (!((bits >> axis) & 1)) strokeThrough(pen, [corner(bits), corner(bits | (1 << axis))]);
      const [from, to] = [corner(0), corner(1 << axis)];
      pen.fillText(title, to[0] + 0.07 * (to[0] - from[0]), to[1] + 0.04 * (to[1] - from[1]));
    });
    return place;
  }

  dragTo([x, y]) {
    if (this.size === 3) {
      this.yaw -= (x - this.drag.to[0]) / 150;
      this.pitch = Math.min(Math.max(this.pitch + (y - this.drag.to[1]) / 150, -1.5), 1.5);
    }
    this.drag.to = [x, y];
    this.tip.hidden = true;
    this.paint();
  }

  drop() {
    const { from, to } = this.drag ?? {};
    this.drag = undefined;
    if (from && this.size === 2 && [0, 1].every((axis) => Math.abs(to[axis] - from[axis]) > 10)) {
      const { left, top, width, height, ranges } = this.box;
      const shares = [from, to].map(([x, y]) => [(x - left) / width, 1 - (y - top) / height]);
      this.zoom = ranges.map(([low, high], axis) => shares.map((share) => low + share[axis] * (high - low)).sort((a, b) => a - b));
    }
    this.paint();
  }

  hover(event) {
    const [{ offsetX, offsetY }, [across, down]] = [event, this.pointer(event)];
    const distances = (this.places ?? []).map(([x, y]) => Math.hypot(x - across, y - down)).map((own) => (own >= 0 ? own : Infinity));
    const nearest = Math.min(...distances);
    const text = nearest < 8 && this.map.hover[distances.indexOf(nearest)];
    this.tip.hidden = !text;
    if (this.tip.hidden) return;
    this.tip.innerHTML = text; // escaped by the server
    const isRight = offsetX > this.canvas.clientWidth / 2;
    this.tip.style.left = `${isRight ? offsetX - this.tip.offsetWidth - 12 : offsetX + 12}px`;
    this.tip.style.top = `${Math.min(offsetY, this.canvas.clientHeight - this.tip.offsetHeight)}px`;
  }
}
