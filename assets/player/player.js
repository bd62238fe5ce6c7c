
// The player: plays a fit's frames at a pace a person can follow, while more may still arrive.

const MARKUP = `
  <style>${STYLE}</style>
  <div class="mx-heading"></div>
  <div class="mx-screen">
    <div class="mx-map"></div>
    <div class="mx-classes"></div>
    <div class="mx-side">
      <div class="mx-counter"></div>
      <div class="mx-caption"></div>
      <div class="mx-label"></div>
      <canvas class="mx-weights" role="img"></canvas>
      <canvas class="mx-traces" role="img"></canvas>
    </div>
  </div>
  <div class="mx-controls">
    <button class="mx-play" title="Space plays and pauses. Page Down plays one stage, and Page Up goes back one."></button>
    <button class="mx-back" aria-label="Step back" title="Step back (←)">‹</button>
    <button class="mx-forward" aria-label="Step forward" title="Step forward (→)">›</button>
    <button class="mx-end">Skip to end</button>
    <input class="mx-scrub" type="range" min="0" value="0" aria-label="Position in the fit">
    <span class="mx-position"></span>
    <select class="mx-speed" aria-label="Speed">
      <option value="0.25">¼×</option><option value="0.5">½×</option><option value="1" selected>1×</option>
      <option value="2">2×</option><option value="4">4×</option>
    </select>
    <button class="mx-save" title="One HTML file that plays offline">Save film</button>
    <button class="mx-full"></button>
  </div>`;

// In pixels: the player's height on a page, and the size of which a whole screen is an enlargement.
const [LEAST_HEIGHT, MOST_HEIGHT] = [300, 506];
const [SLIDE_WIDTH, SLIDE_HEIGHT] = [820, 460];

// Streamlit may load this module anew, so whatever must last hangs on the window.
const shared = (window.mixcore ??= { players: new Map() });

const lineage = (element) => (element ? [element, ...lineage(element.parentElement)] : []);

class Player {
  // A player that `isAlone` has a saved film's window to itself.
  constructor(isAlone) {
    this.root = Object.assign(document.createElement("div"), { className: "mx-player", innerHTML: MARKUP, tabIndex: -1 });
    this.isAlone = isAlone;
    this.frames = [];
    this.position = 0;
    this.isPlaying = false;
    this.part("play").onclick = () => this.toggle();
    this.part("back").onclick = () => this.seek(this.position - 1);
    this.part("forward").onclick = () => this.seek(this.position + 1);
    this.part("end").onclick = () => this.seek(Infinity, this.data.live);
    this.part("scrub").oninput = (event) => this.seek(Number(event.target.value));
    this.part("save").onclick = () => saveFilm(this.data, this.theme);
    this.part("full").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : this.root.requestFullscreen());
    this.part("save").hidden = isAlone;
    this.part("full").hidden = !document.fullscreenEnabled;
    listenToKeys(this);
    this.scene = new Scene(this.part("map"));
    this.classes = new ClassScenes(this.part("classes"));
    this.part("map").append(Object.assign(document.createElement("div"), { className: "mx-status" }));
    this.sizes = new ResizeObserver(() => requestAnimationFrame(() => this.draw()));
    for (const name of ["resize", "fullscreenchange"]) window.addEventListener(name, () => this.draw());
    document.fonts.addEventListener("loadingdone", () => this.draw());
    setInterval(() => this.root.isConnected && this.theme?.text !== this.readTheme().text && this.draw(), 500);
  }

  part(name) {
    return this.root.querySelector(`.mx-${name}`);
  }

  // Whatever comes or goes above the player changes the size of one of its ancestors.
  moveInto(parent) {
    parent.append(this.root);
    this.sizes.disconnect();
    for (const element of lineage(this.root)) this.sizes.observe(element);
  }

  get isLarge() {
    return this.isAlone || document.fullscreenElement === this.root;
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
      this.isPlaying = data.run !== null && !data.waits;
      this.stopsAtStage = false;
    } else if (lastResult !== undefined && lastResult !== this.frames.at(-1)?.k) {
      this.position = this.frames.length - 1; // another K was made the result
    } else {
      this.position = Math.max(this.frames.findLastIndex((frame) => frame.iteration <= iteration), 0);
    }
    this.draw();
    this.schedule();
  }

  toggle() {
    this.stopsAtStage = false;
    if (!this.isPlaying && this.isAtEnd && !this.data.live) this.position = 0;
    this.seek(this.position, !this.isPlaying);
  }

  seek(position, isPlaying = false) {
    this.position = Math.max(Math.min(position, this.frames.length - 1), 0);
    this.isPlaying = isPlaying && !(this.stopsAtStage && this.startsStage(this.position));
    this.stopsAtStage &&= this.isPlaying;
    this.draw();
    this.schedule();
  }

  // A stage is a run of frames in one phase of the fit.
  startsStage(position) {
    return this.frames[position].phase !== this.frames[position - 1]?.phase;
  }

  // Play up to the next stage, or jump there if the film is already playing.
  nextStage() {
    const next = this.frames.findIndex((_, position) => position > this.position && this.startsStage(position));
    if (this.isPlaying) return this.seek(next < 0 ? Infinity : next);
    this.stopsAtStage = true;
    this.seek(this.position + 1, true);
  }

  previousStage() {
    this.seek(this.frames.findLastIndex((_, position) => position < this.position && this.startsStage(position)));
  }

  // Linger where K changes, and hurry through long recordings.
  pauseAt(position) {
    const [previous, frame] = [this.frames[position - 1], this.frames[position]];
    const pause = !previous ? 600 : previous.k !== frame.k ? Math.max(240, 2 * (this.data.pace ?? 0)) : this.data.pace ?? 40;
    return (pause * Math.min(1, 110 / this.frames.length)) / Number(this.part("speed").value);
  }

  // Where drawing is slower than the pace, pass over frames, but never over a change of K or of stage.
  nextPosition() {
    let next = this.position + 1;
    let late = performance.now() - this.shownAt - this.pauseAt(this.position);
    while (next < this.frames.length - 1 && this.frames[next].k === this.frames[next - 1].k && !this.startsStage(next) && late > this.pauseAt(next)) {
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
    const [accent, background] = ["primary", "background"].map((name) => style.getPropertyValue(`--st-${name}-color`));
    const scale = this.isLarge ? Math.max(Math.min(innerWidth / SLIDE_WIDTH, innerHeight / SLIDE_HEIGHT), 1) : 1;
    return { text: style.color, font: style.fontFamily, accent, background, scale };
  }

  // On a page, the player takes the height that is left in the window when the page is scrolled to its top.
  fit() {
    this.root.classList.toggle("mx-large", this.isLarge);
    this.root.style.setProperty("--scale", this.theme.scale);
    const top = lineage(this.root).reduce((sum, element) => sum + element.scrollTop, this.root.getBoundingClientRect().top);
    this.root.style.setProperty("--height", `${Math.min(Math.max(Math.round(innerHeight - top - 10), LEAST_HEIGHT), MOST_HEIGHT)}px`);
  }

  draw() {
    if (!this.data || !this.root.isConnected) return;
    if (this.isAtEnd && !this.data.live) this.isPlaying = false;
    const { palette, colours, traces, status, idle, heading, waits, unit = "iteration" } = this.data;
    const frame = this.frames[this.position];
    const colourOf = (id) => colours[id] ?? id % (palette.length - 1);
    this.root.classList.toggle("mx-idle", !frame);
    this.theme = this.readTheme();
    this.shownAt = performance.now();
    this.root.classList.toggle("mx-by-class", Boolean(frame?.maps));
    this.fit();
    // The words come first, since the drawings get the room that they leave.
    const note = waits && !this.position && !this.isPlaying ? waits : status ?? "";
    this.part("heading").textContent = heading ?? "";
    this.part("counter").textContent = `K = ${frame ? frame.k : "?"}`;
    this.part("status").textContent = frame ? note : "";
    this.part("caption").textContent = frame ? frame.caption + (frame.maps && note ? `\n${note}` : "") : status || idle;
    this.part("position").textContent = frame ? `${unit} ${(frame.phase === "result" && this.data.kept) || frame.iteration}` : "";
    this.part("play").textContent = this.isPlaying ? "Pause" : frame && this.isAtEnd && !this.data.live ? "Replay" : "Play";
    this.part("full").textContent = document.fullscreenElement ? "Exit full screen" : "Full screen";
    Object.assign(this.part("scrub"), { max: Math.max(this.frames.length - 1, 0), value: this.position });
    const exceptions = new Map([[this.part("full"), false], [this.part("save"), !frame || this.data.live]]);
    for (const control of this.part("controls").children) control.disabled = exceptions.get(control) ?? !frame;

    const look = [frame, colourOf, palette, this.theme, this.isPlaying ? this.pauseAt(this.position) : 350];
    if (frame?.maps) this.classes.show(this.data.map, ...look);
    else this.scene.show(this.position, ...look);
    drawTraces(this.part("traces"), traces, this.frames, this.position, this.theme, this.data);
    (this.data.map.isLatent ? drawDiagram : drawWeights)(this.part("weights"), frame, colourOf, palette, this.theme);
  }
}

// A player outlives its place on the page, so its zoom and position survive a change of page.
function mount({ data, parentElement, isAlone = false }) {
  if (!shared.players.has(data.name)) shared.players.set(data.name, new Player(isAlone));
  const player = shared.players.get(data.name);
  if (player.root.parentNode !== parentElement) player.moveInto(parentElement);
  player.update(data);
}
