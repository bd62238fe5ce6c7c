
// The player: plays a fit's frames at a pace a person can follow, while more may still arrive.

const MARKUP = `
  <div class="mx-map"></div>
  <div class="mx-classes"></div>
  <div class="mx-side">
    <div class="mx-counter"></div>
    <div class="mx-caption"></div>
    <div class="mx-label"></div>
    <canvas class="mx-weights" role="img"></canvas>
    <canvas class="mx-traces" role="img"></canvas>
  </div>
  <div class="mx-controls">
    <button class="mx-play"></button>
    <button class="mx-back" aria-label="Step back" title="Step back">‹</button>
    <button class="mx-forward" aria-label="Step forward" title="Step forward">›</button>
    <button class="mx-end">Skip to end</button>
    <input class="mx-scrub" type="range" min="0" value="0" aria-label="Position in the fit">
    <span class="mx-position"></span>
    <select class="mx-speed" aria-label="Speed">
      <option value="0.25">¼×</option><option value="0.5">½×</option><option value="1" selected>1×</option>
      <option value="2">2×</option><option value="4">4×</option>
    </select>
  </div>`;

// Streamlit may load this module anew, so whatever must last hangs on the window.
const shared = (window.mixcore ??= { players: new Map() });

class Player {
  constructor() {
    this.root = Object.assign(document.createElement("div"), { className: "mx-player", innerHTML: MARKUP });
    this.frames = [];
    this.position = 0;
    this.isPlaying = false;
    this.part("play").onclick = () => this.toggle();
    this.part("back").onclick = () => this.seek(this.position - 1);
    this.part("forward").onclick = () => this.seek(this.position + 1);
    this.part("end").onclick = () => this.seek(Infinity, this.data.live);
    this.part("scrub").oninput = (event) => this.seek(Number(event.target.value));
    this.scene = new Scene(this.part("map"));
    this.classes = new ClassScenes(this.part("classes"));
    this.part("map").append(Object.assign(document.createElement("div"), { className: "mx-status" }));
    new ResizeObserver(() => this.draw()).observe(this.root);
    document.fonts.addEventListener("loadingdone", () => this.draw());
    setInterval(() => this.root.isConnected && this.theme?.text !== this.readTheme().text && this.draw(), 500);
  }

  part(name) {
    return this.root.querySelector(`.mx-${name}`);
  }

  get isAtEnd() {
    return this.position >= this.frames.length - 1;
  }

  // While a fit runs, most messages hold no map, and only the frames after the iteration `since`.
  update(data) {
    const before = this.data;
    const iteration = this.frames[this.position]?.iteration ?? 0;
    const lastResult = this.frames.at(-1)?.phase === "result" ? this.frames.at(-1).k : undefined;
    if (data.since !== null) {
      if (before?.run !== data.run || before.map.id !== data.map.id) return; // wait for the next whole message
      data = { ...data, map: before.map, frames: [...this.frames.filter((frame) => frame.iteration <= data.since), ...data.frames] };
    }
    Object.assign(this, { data, frames: data.frames });
    this.root.classList.toggle("mx-latent", Boolean(data.map.isLatent));
    this.part("label").textContent = data.map.isLatent ? "architecture" : "class weights";
    this.scene.load(data.map, this.frames);
    if (before?.run !== data.run) {
      this.position = 0;
      this.isPlaying = data.run !== null;
    } else if (lastResult !== undefined && lastResult !== this.frames.at(-1)?.k) {
      this.position = this.frames.length - 1; // another K was made the result
    } else {
      this.position = Math.max(this.frames.findLastIndex((frame) => frame.iteration <= iteration), 0);
    }
    this.draw();
    this.schedule();
  }

  toggle() {
    if (!this.isPlaying && this.isAtEnd && !this.data.live) this.position = 0;
    this.seek(this.position, !this.isPlaying);
  }

  seek(position, isPlaying = false) {
    this.position = Math.max(Math.min(position, this.frames.length - 1), 0);
    this.isPlaying = isPlaying;
    this.draw();
    this.schedule();
  }

  // Linger where K changes, and hurry through long recordings.
  pauseAt(position) {
    const [previous, frame] = [this.frames[position - 1], this.frames[position]];
    const pause = !previous ? 600 : previous.k !== frame.k ? Math.max(240, 2 * (this.data.pace ?? 0)) : this.data.pace ?? 40;
    return (pause * Math.min(1, 110 / this.frames.length)) / Number(this.part("speed").value);
  }

  // Where drawing is slower than the pace, pass over frames, but never over a change of K.
  nextPosition() {
    let next = this.position + 1;
    let late = performance.now() - this.shownAt - this.pauseAt(this.position);
    while (next < this.frames.length - 1 && this.frames[next].k === this.frames[next - 1].k && late > this.pauseAt(next)) {
      late -= this.pauseAt(next++);
    }
    return next;
  }

  schedule() {
    if (this.timer || !this.isPlaying || this.isAtEnd) return;
    const run = this.data.run;
    this.timer = setTimeout(() => {
      this.timer = undefined;
      if (!this.root.isConnected) return;
      if (this.isPlaying && run === this.data.run) this.seek(this.nextPosition(), true);
      this.schedule();
    }, Math.max(this.shownAt + this.pauseAt(this.position) - performance.now(), 15));
  }

  readTheme() {
    const style = getComputedStyle(this.root);
    return { text: style.color, font: style.fontFamily, accent: style.getPropertyValue("--st-primary-color") };
  }

  draw() {
    if (!this.data || !this.root.isConnected) return;
    if (this.isAtEnd && !this.data.live) this.isPlaying = false;
    const { palette, colours, traces, status, idle, unit = "iteration" } = this.data;
    const frame = this.frames[this.position];
    const colourOf = (id) => colours[id] ?? id % (palette.length - 1);
    this.root.classList.toggle("mx-idle", !frame);
    this.theme = this.readTheme();
    this.shownAt = performance.now();
    this.root.classList.toggle("mx-by-class", Boolean(frame?.maps));
    const look = [frame, colourOf, palette, this.theme, this.isPlaying ? this.pauseAt(this.position) : 350];
    if (frame?.maps) this.classes.show(this.data.map, ...look);
    else this.scene.show(this.position, ...look);
    drawTraces(this.part("traces"), traces, this.frames, this.position, this.theme, this.data);
    (this.data.map.isLatent ? drawDiagram : drawWeights)(this.part("weights"), frame, colourOf, palette, this.theme);

    this.part("counter").textContent = `K = ${frame ? frame.k : "?"}`;
    this.part("status").textContent = frame ? status : "";
    this.part("caption").textContent = frame ? frame.caption + (frame.maps && status ? `\n${status}` : "") : status || idle;
    this.part("position").textContent = frame ? `${unit} ${(frame.phase === "result" && this.data.kept) || frame.iteration}` : "";
    this.part("play").textContent = this.isPlaying ? "Pause" : frame && this.isAtEnd && !this.data.live ? "Replay" : "Play";
    Object.assign(this.part("scrub"), { max: Math.max(this.frames.length - 1, 0), value: this.position });
    for (const control of this.part("controls").children) control.disabled = !frame;
  }
}

// A player outlives its place on the page, so its zoom and position survive a change of page.
export default function ({ data, parentElement }) {
  if (!shared.players.has(data.name)) shared.players.set(data.name, new Player());
  const player = shared.players.get(data.name);
  if (player.root.parentNode !== parentElement) parentElement.append(player.root);
  player.update(data);
}
