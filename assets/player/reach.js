// The pointer and the keys on a map: hovering, zooming and turning; and with a server to tell, choosing rows.
// The server decides which rows a lasso holds, since it knows those that are not drawn.

const LEAST_DRAG = 6; // a shorter one is a click
const DOUBLE_CLICK_MILLISECONDS = 300;
const MAP_KEYS = "Left and right arrows: a class. Up and down: its rows. Enter selects, Escape clears. Plus and minus zoom, and 0 resets.";

const textsOf = memoised((column) => column.texts.split("\n"));
const rowNumbersOf = memoised((cells) => unpack(cells.numbers, Uint32Array));

class Reach {
  constructor(scene, send) {
    const { canvas } = scene;
    Object.assign(this, { scene, send, tip: Object.assign(made("div", "mx-tip"), { hidden: true, role: "status" }) });
    canvas.after(this.tip);
    canvas.ariaDescription = MAP_KEYS;
    canvas.onpointerdown = (event) => this.press(event);
    canvas.onpointermove = (event) => (this.drag ? this.dragTo(this.pointer(event)) : this.pointAt(this.find(this.pointer(event))));
    canvas.onpointerup = (event) => this.drop(event.shiftKey);
    canvas.onpointercancel = () => this.endDrag();
    canvas.onpointerleave = (event) => void (event.pointerType === "mouse" && this.pointAt());
    canvas.onblur = () => this.pointAt();
    canvas.ondblclick = () => this.resetView();
    canvas.addEventListener("keydown", (event) => this.key(event));
    canvas.addEventListener("wheel", (event) => this.pinch(event), { passive: false });
  }

  // Where the pointer is, in the canvas's own unit.
  pointer({ offsetX, offsetY }) {
    return [offsetX / this.scene.theme.scale, offsetY / this.scene.theme.scale];
  }

  // A canvas place in the units of a flat map.
  unplace([x, y]) {
    const { left, top, width, height, ranges } = this.scene.box;
    return [(x - left) / width, 1 - (y - top) / height].map((share, axis) => ranges[axis][0] + share * (ranges[axis][1] - ranges[axis][0]));
  }

  // The class whose name is at this place, or else the nearest row; or nothing.
  find([x, y]) {
    const { tags, places, count, stacks } = this.scene;
    if (!places) return undefined;
    const label = tags.findIndex((tag) => tag && Math.abs(tag.x - x) < tag.width / 2 && Math.abs(tag.y - y) < tag.height / 2);
    if (label >= 0 && this.scene.shot.canPickClass) return { label };
    const distance = (row) => Math.hypot(places[3 * row] - x, places[3 * row + 1] - y);
    const stack = stacks.stacks.findLast(({ rows, radius }) => distance(rows[0]) < radius);
    let [nearest, least] = [stack?.rows[0], stack ? 3 : 8];
    for (let row = 0; row < count; row++) if (distance(row) < least) [nearest, least] = [row, distance(row)];
    return nearest === undefined ? undefined : { row: nearest };
  }

  pointAt(target) {
    if (target?.row === this.target?.row && target?.label === this.target?.label) return;
    const { scene, tip } = this;
    this.target = target;
    scene.canvas.style.cursor = target && scene.shot.canReach ? "pointer" : "";
    const lines = target ? this.linesOn(target) : [];
    tip.hidden = !lines.length;
    tip.replaceChildren(...lines.map((line, at) => made(at ? "div" : "b", "", line)));
    scene.paint();
    if (tip.hidden) return;
    const tag = scene.tags[target.label] ?? { x: scene.box.left, y: scene.box.top };
    const [x, y] = (target.row === undefined ? [tag.x, tag.y + 14] : scene.placeOf(target.row)).map((value) => value * scene.theme.scale);
    tip.style.left = `${x > scene.canvas.clientWidth / 2 ? x - tip.offsetWidth - 12 : x + 12}px`;
    tip.style.top = `${clamp(y, 0, scene.canvas.clientHeight - tip.offsetHeight)}px`;
  }

  linesOn({ row, label }) {
    const { map: { cells }, stacks, shot } = this.scene;
    if (row === undefined) return [`${shot.canPickClass ? "Select " : ""}${shot.names?.[label] ?? "this class"}`];
    const stack = stacks.stackOf.get(row);
    const heading = stack && `${Math.round(stack.count).toLocaleString("en")} rows here`;
    if (!cells) return heading ? [heading] : [];
    const isShared = (column) => !stack || stack.rows.every((other) => codesOf(column)[other] === codesOf(column)[row]);
    const lines = cells.columns.filter(isShared).map((column) => `${column.name}: ${textsOf(column)[codesOf(column)[row]]}`);
    return [heading ?? `row ${rowNumbersOf(cells)[row].toLocaleString("en")}`, ...lines];
  }

  // A drag draws a lasso, or with Alt or Ctrl a box to zoom to. It turns a cube, where Shift draws the lasso.
  press(event) {
    const { scene } = this;
    if (event.button || !scene.box) return;
    scene.canvas.setPointerCapture(event.pointerId);
    const isFlat = scene.size === 2;
    const isLasso = scene.shot.canLasso && (isFlat ? !(event.altKey || event.ctrlKey || event.metaKey) : event.shiftKey);
    this.drag = { path: [this.pointer(event)], kind: isLasso ? "lasso" : isFlat ? "box" : "turn", hasMoved: false };
    this.pointAt(this.find(this.pointer(event))); // a finger cannot hover
  }

  dragTo([x, y]) {
    const { scene, drag } = this;
    const [first, last] = [drag.path[0], drag.path.at(-1)];
    drag.hasMoved ||= Math.hypot(x - first[0], y - first[1]) > LEAST_DRAG;
    if (!drag.hasMoved) return;
    if (drag.kind === "turn") {
      scene.yaw -= (x - last[0]) / 150;
      scene.pitch = clamp(scene.pitch + (y - last[1]) / 150, -1.5, 1.5);
    }
    drag.path.push([x, y]);
    this.pointAt();
    scene.paint();
  }

  drop(isAdded) {
    if (!this.drag) return;
    const { path, kind, hasMoved } = this.drag;
    if (!hasMoved && this.target) this.pick(isAdded);
    else if (!hasMoved) this.clearSoon();
    else if (kind === "lasso") this.sendLasso(path, isAdded && this.scene.size === 2);
    else if (kind === "box" && [0, 1].every((axis) => Math.abs(path.at(-1)[axis] - path[0][axis]) > 10)) {
      const corners = [path[0], path.at(-1)].map((place) => this.unplace(place));
      this.scene.zoom = [0, 1].map((axis) => corners.map((corner) => corner[axis]).sort((one, other) => one - other));
    }
    this.endDrag();
  }

  endDrag() {
    this.drag = undefined;
    this.scene.paint();
  }

  // A disc may stand for rows that are not drawn too, which a tiny lasso takes in.
  pick(isAdded) {
    const { scene, scene: { shot }, target: { row, label } } = this;
    if (row === undefined) return shot.canPickClass && this.send({ kind: "class", label, isAdded });
    const [stack, [x, y]] = [scene.stacks.stackOf.get(row), scene.placeOf(row)];
    if (stack && scene.stacks.areMost && shot.canLasso && scene.count < scene.map.total) {
      this.sendLasso([[x - 1, y - 1], [x + 1, y - 1], [x + 1, y + 1], [x - 1, y + 1]], isAdded);
    } else if (shot.canReach) this.send({ kind: "rows", rows: stack?.rows ?? [row], isAdded });
  }

  clear() {
    if (this.scene.shot.selected) this.send({ kind: "clear" });
  }

  // Not if the click is half of a double click.
  clearSoon() {
    clearTimeout(this.clearing);
    this.clearing = setTimeout(() => this.clear(), DOUBLE_CLICK_MILLISECONDS);
  }

  resetView() {
    clearTimeout(this.clearing);
    this.scene.reset();
    this.scene.paint();
  }

  // The polygon is in the plane to which `projection` takes the map's units.
  sendLasso(path, isAdded) {
    const { box, size, map, isResting, isClamped, isTurning } = this.scene;
    if (isTurning || path.length < 3) return;
    const event = { kind: "lasso", isAdded, isResting, panel: map.focus ?? null, limits: isClamped ? box.ranges : null };
    if (size === 2) return this.send({ ...event, projection: null, polygon: path.map((place) => this.unplace(place)) });
    const projection = [0, 1].map((at) => box.steps.map((step, axis) => step[at] / (box.ranges[axis][1] - box.ranges[axis][0])));
    const zero = projected(box, [0, 0, 0], 1, false);
    this.send({ ...event, projection, polygon: path.map(([x, y]) => [x - zero[0], y - zero[1]]) });
  }

  zoomBy(factor, place) {
    const { box, size } = this.scene;
    if (size !== 2) return;
    const centre = this.unplace(place ?? [box.left + box.width / 2, box.top + box.height / 2]);
    this.scene.zoom = box.ranges.map((range, axis) => range.map((end) => centre[axis] + (end - centre[axis]) / factor));
    this.scene.paint();
  }

  // A touchpad's pinch arrives as the wheel with Ctrl.
  pinch(event) {
    if (!event.ctrlKey) return;
    event.preventDefault();
    this.zoomBy(Math.exp(-clamp(event.deltaY, -30, 30) / 100), this.pointer(event));
  }

  key(event) {
    const { scene, target } = this;
    if (event.altKey || event.ctrlKey || event.metaKey || !scene.box) return;
    const around = target?.row === undefined ? undefined : scene.placeOf(target.row);
    const turn = (step) => {
      scene.yaw += step / 8;
      scene.paint();
    };
    const sideways = (step) => (event.shiftKey && scene.size === 3 ? turn(step) : this.walkClasses(step));
    const action = {
      ArrowLeft: () => sideways(-1),
      ArrowRight: () => sideways(1),
      ArrowUp: () => this.walkRows(-1),
      ArrowDown: () => this.walkRows(1),
      Enter: () => target && this.pick(event.shiftKey),
      Escape: () => this.clear(),
      "+": () => this.zoomBy(1.5, around),
      "=": () => this.zoomBy(1.5, around),
      "-": () => this.zoomBy(1 / 1.5, around),
      0: () => this.resetView(),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  walkClasses(step) {
    const size = this.scene.shot.colours.length;
    const from = this.target?.label ?? (step > 0 ? -1 : 0);
    if (size) this.pointAt({ label: (from + step + size) % size });
  }

  // Through the rows of the class that was reached, or else through all. Equal rows are one stop.
  walkRows(step) {
    const { shot, stacks, places, look } = this.scene;
    const label = this.target?.label;
    const isStop = (row) => (stacks.stackOf.get(row)?.rows[0] ?? row) === row && !Number.isNaN(places[3 * row]);
    const rows = [...look.tones.keys()].filter((row) => (label === undefined || shot.labels[row] === label) && isStop(row));
    const from = Math.max(rows.indexOf(this.target?.row), step > 0 ? -1 : 0);
    if (rows.length) this.pointAt({ label, row: rows[(from + step + rows.length) % rows.length] });
  }

  // A ring around what is pointed at, and around a row that is selected alone; and the drag so far.
  paint(pen) {
    const { scene, drag, target } = this;
    Object.assign(pen, { strokeStyle: scene.theme.text, fillStyle: scene.theme.accent, lineWidth: 1.5, globalAlpha: 1 });
    for (const row of [target?.row, scene.shot.loneRow].filter((own) => own >= 0 && own < scene.count)) {
      pen.beginPath();
      pen.arc(...scene.placeOf(row), (scene.stacks.stackOf.get(row)?.radius ?? 4) + 3, 0, 2 * Math.PI);
      pen.stroke();
    }
    const tag = target?.row === undefined && scene.tags[target?.label];
    pen.beginPath();
    if (tag) pen.roundRect(tag.x - tag.width / 2 - 2, tag.y - tag.height / 2 - 2, tag.width + 4, tag.height + 4, 7);
    pen.stroke();
    if (!drag?.hasMoved || drag.kind === "turn") return;
    const [from, to] = [drag.path[0], drag.path.at(-1)];
    pen.strokeStyle = scene.theme.accent;
    strokeThrough(pen, drag.kind === "lasso" ? [...drag.path, from] : [from, [to[0], from[1]], to, [from[0], to[1]], from]);
    pen.globalAlpha = 0.1;
    pen.fill("evenodd");
  }
}
