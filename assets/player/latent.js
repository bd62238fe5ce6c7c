
// The latent space on a canvas. Rows glide to each new place, which a Plotly redraw is too slow for.

function unpackPoints({ values, step }) {
  return Float32Array.from(unpack(values, Int16Array), (value) => value * step);
}

// For each axis, the range that holds all but the most distant rows of any frame.
function commonRanges(clouds, size) {
  return Array.from({ length: size }, (_, axis) => {
    const ends = clouds.flatMap((cloud) => {
      const sorted = cloud.filter((_, index) => index % size === axis).sort();
      const skip = Math.floor(sorted.length / 250);
      return [sorted[skip], sorted[sorted.length - 1 - skip]];
    });
    return paddedRange(ends, 2);
  });
}

class LatentScene {
  constructor(element) {
    element.innerHTML = '<canvas class="mx-scene"></canvas><div class="mx-legend"></div><div class="mx-tip" hidden></div>';
    [this.canvas, this.legend, this.tip] = element.children;
    this.reset();
    this.canvas.onpointerdown = (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      this.drag = { from: [event.offsetX, event.offsetY], to: [event.offsetX, event.offsetY] };
    };
    this.canvas.onpointermove = (event) => (this.drag ? this.dragTo(event) : this.hover(event));
    this.canvas.onpointerup = this.canvas.onpointercancel = () => this.drop();
    this.canvas.onpointerleave = () => (this.tip.hidden = true);
    this.canvas.ondblclick = () => (this.reset(), this.paint());
  }

  reset() {
    Object.assign(this, { yaw: 0.55, pitch: 0.35, zoom: undefined });
  }

  load(map, frames) {
    if (map.id !== this.map?.id) this.reset();
    this.map = map;
    this.size = map.titles.length;
    this.clouds = (frames.length ? frames.map((frame) => frame.points) : [map.idle]).map(unpackPoints);
    this.ranges = commonRanges(this.clouds, this.size);
    this.codes = map.colours && unpack(map.colours.codes, Int16Array);
    this.legend.replaceChildren(...(map.colours?.legend ?? []).map(([name, colour]) => {
      const entry = Object.assign(document.createElement("span"), { textContent: name });
      entry.style.setProperty("--colour", colour);
      return entry;
    }));
  }

  // Start gliding from wherever the rows are now, so that scrubbing and a change of layer are smooth too.
  show(position, frame, colourOf, palette, theme, duration) {
    const colours = frame ? Array.from(unpack(frame.ids, Uint16Array), (id) => palette[colourOf(id)]) : [];
    const labels = frame ? unpack(frame.labels, Int16Array) : [];
    this.colours = this.map.hover.map((_, row) => (this.codes ? this.map.colours.palette[this.codes[row]] : colours[labels[row]] ?? palette.at(-1)));
    this.theme = theme;
    const target = Float32Array.from([...this.clouds[frame ? position : 0], ...this.ranges.flat()]);
    if (this.target?.length !== target.length || this.target.some((value, index) => value !== target[index])) {
      const isSmooth = this.now?.length === target.length && !matchMedia("(prefers-reduced-motion)").matches;
      Object.assign(this, { target, origin: isSmooth ? this.now : target, start: performance.now(), duration });
    }
    cancelAnimationFrame(this.request);
    this.glide();
  }

  glide() {
    const share = Math.min((performance.now() - this.start) / this.duration, 1);
    this.now = this.target.map((value, index) => value + (1 - share) * (this.origin[index] - value));
    this.paint();
    if (share < 1 && this.canvas.isConnected) this.request = requestAnimationFrame(() => this.glide());
  }

  // The function from a point to [x, y, depth] on the canvas, and the ranges that it shows.
  projection() {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const ends = this.now.subarray(-2 * this.size);
    const ranges = this.zoom ?? this.map.titles.map((_, axis) => [ends[2 * axis], ends[2 * axis + 1]]);
    const shares = (point) => ranges.map(([low, high], axis) => (point[axis] - low) / (high - low));
    const clamp = (share) => (this.zoom ? share : Math.min(Math.max(share, 0), 1));
    if (this.size === 2) {
      this.box = { left: 48, top: 8, width: width - 56, height: height - 48, ranges };
      return [(point) => {
        const [x, y] = shares(point).map(clamp);
        return [48 + x * (width - 56), height - 40 - y * (height - 48), 0];
      }, ranges];
    }
    const [cosYaw, sinYaw, cosPitch, sinPitch] = [this.yaw, this.pitch].flatMap((angle) => [Math.cos(angle), Math.sin(angle)]);
    const scale = Math.min(width, height) / 1.65;
    return [(point) => {
      const [x, y, z] = shares(point).map((share) => clamp(share) - 0.5);
      const near = sinYaw * x + cosYaw * z;
      return [width / 2 + scale * (cosYaw * x - sinYaw * z), height / 2 - scale * (cosPitch * y - sinPitch * near), sinPitch * y + cosPitch * near];
    }, ranges];
  }

  paint() {
    const pen = sizedPen(this.canvas);
    const [place, ranges] = this.projection();
    Object.assign(pen, { font: `12px ${this.theme.font}`, textAlign: "center", textBaseline: "middle", fillStyle: this.theme.text, strokeStyle: this.theme.grid });
    const line = (from, to) => {
      pen.beginPath();
      pen.lineTo(...place(from).slice(0, 2));
      pen.lineTo(...place(to).slice(0, 2));
      pen.stroke();
    };
    (this.size === 2 ? this.paintGrid : this.paintCube).call(this, pen, place, ranges, line);

    this.places = this.colours.map((_, row) => place(this.now.subarray(row * this.size)));
    const order = [...this.places.keys()];
    if (this.size === 3) order.sort((one, other) => this.places[one][2] - this.places[other][2]);
    pen.save();
    if (this.size === 2) {
      pen.beginPath();
      pen.rect(this.box.left - 4, this.box.top - 4, this.box.width + 8, this.box.height + 8);
      pen.clip();
    }
    pen.globalAlpha = 0.8;
    for (const row of order) {
      const [x, y, depth] = this.places[row];
      pen.fillStyle = this.colours[row];
      pen.beginPath();
      pen.arc(x, y, (order.length > 800 ? 2.6 : 3.5) * (1 + 0.5 * depth), 0, 2 * Math.PI);
      pen.fill();
    }
    pen.restore();
    if (this.drag && this.size === 2) {
      const { from, to } = this.drag;
      pen.strokeStyle = this.theme.text;
      pen.strokeRect(...from, to[0] - from[0], to[1] - from[1]);
    }
  }

  paintGrid(pen, place, ranges, line) {
    ranges.forEach(([low, high], axis) => {
      const unit = 10 ** Math.floor(Math.log10((high - low) / 8));
      const step = [1, 2, 5, 10].map((factor) => factor * unit).find((size) => (high - low) / size <= 8);
      for (let tick = Math.ceil(low / step); tick * step <= high; tick++) {
        const [from, to] = ranges[1 - axis].map((end) => (axis ? [end, tick * step] : [tick * step, end]));
        const [x, y] = place(from);
        line(from, to);
        pen.fillText(Number((tick * step).toPrecision(6)), x - 16 * axis, y + 12 * (1 - axis));
      }
    });
    pen.fillText(this.map.titles[0], this.box.left + this.box.width / 2, this.canvas.clientHeight - 10);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(this.map.titles[1], -this.box.top - this.box.height / 2, 8);
    pen.restore();
  }

  paintCube(pen, place, ranges, line) {
    const corner = (bits) => ranges.map((range, axis) => range[(bits >> axis) & 1]);
    pen.strokeStyle = "rgba(128,128,128,0.45)";
    ranges.forEach((_, axis) => {
      for (let bits = 0; bits < 8; bits++) if (!((bits >> axis) & 1)) line(corner(bits), corner(bits | (1 << axis)));
      const [from, to] = [place(corner(0)), place(corner(1 << axis))];
      pen.fillText(this.map.titles[axis], to[0] + 0.07 * (to[0] - from[0]), to[1] + 0.04 * (to[1] - from[1]));
    });
  }

  dragTo({ offsetX, offsetY }) {
    if (this.size === 3) {
      this.yaw -= (offsetX - this.drag.to[0]) / 150;
      this.pitch = Math.min(Math.max(this.pitch + (offsetY - this.drag.to[1]) / 150, -1.5), 1.5);
    }
    this.drag.to = [offsetX, offsetY];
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

  hover({ offsetX, offsetY }) {
    const distances = (this.places ?? []).map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
    const nearest = Math.min(...distances);
    this.tip.hidden = !(nearest < 8);
    if (this.tip.hidden) return;
    this.tip.innerHTML = this.map.hover[distances.indexOf(nearest)]; // escaped by the server
    const isRight = offsetX > this.canvas.clientWidth / 2;
    this.tip.style.left = `${isRight ? offsetX - this.tip.offsetWidth - 12 : offsetX + 12}px`;
    this.tip.style.top = `${Math.min(offsetY, this.canvas.clientHeight - this.tip.offsetHeight)}px`;
  }
}

// The architecture: a stack of squares for each variable's dimensions, and a dot for each component between them.
function drawDiagram(canvas, frame, colourOf, palette, theme) {
  const pen = sizedPen(canvas);
  if (!frame) return;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const boxes = new Map(frame.diagram.map((box) => [box.name, box]));
  const last = Math.max(...frame.diagram.map((box) => box.place[0] + (box.to && !boxes.has(box.to) ? 1 : 0)));
  const hasLanes = frame.diagram.some((box) => box.place[1]);
  const centre = ([step, lane]) => [34 + (step * (width - 56)) / last, (height - 14) * (0.5 + 0.27 * lane)];
  const ids = unpack(frame.ids, Uint16Array);
  Object.assign(pen, { font: `11px ${theme.font}`, textAlign: "center", textBaseline: "middle", strokeStyle: "rgba(128,128,128,0.45)" });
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
        pen.beginPath();
        for (const point of boxes.has(box.to) ? [[start, y], dot, [end, toY]] : [[start, y], dot]) pen.lineTo(...point);
        pen.stroke();
        pen.fillStyle = box.classes ? palette[colourOf(ids[index])] : palette.at(-1);
        pen.beginPath();
        if (box.k) pen.arc(...dot, Math.min(5, gap / 2), 0, 2 * Math.PI);
        pen.fill();
      }
    }
    pen.fillStyle = theme.text;
    const side = Math.min(11, room / box.size);
    for (let index = 0; index < box.size; index++) pen.fillRect(x - 4.5, y + side * (index - box.size / 2) + 1, 9, side * 0.82);
    if (!box.size) pen.fillText(box.name, x, y);
    else if (!hasLanes || !box.place[1]) pen.fillText(box.name, x, height - 7);
  }
}
