// The player: plays a fit's frames at a pace a person can follow, while more may still arrive. Its last frame is the verdict.

const MARKUP = `
  <style>${STYLE}</style>
  <div class="mx-heading"></div>
  <div class="mx-above"><div class="mx-hint"></div><div class="mx-legend"></div></div>
  <div class="mx-screen">
    <canvas class="mx-profiles" role="img"></canvas>
    <div class="mx-map"></div>
    <div class="mx-panels"></div>
  </div>
  <div class="mx-controls">
    <button class="mx-play" title="Space plays and pauses. Page Down plays one stage, and Page Up goes back one."></button>
    <input class="mx-scrub" type="range" min="0" value="0" aria-label="Position in the fit">
    <button class="mx-more" aria-label="More of the player" title="Speed, β and the likelihood, save, full screen">•••</button>
    <div class="mx-extras">
      <span class="mx-position"></span>
      <button class="mx-back" aria-label="Step back" title="Step back (←)">‹</button>
      <button class="mx-forward" aria-label="Step forward" title="Step forward (→)">›</button>
      <select class="mx-speed" aria-label="Speed">
        <option value="0.25">¼×</option><option value="0.5">½×</option><option value="1" selected>1×</option>
        <option value="2">2×</option><option value="4">4×</option>
      </select>
      <button class="mx-numbers">β and likelihood</button>
      <button class="mx-save" title="One HTML file that plays offline">Save film</button>
      <button class="mx-full"></button>
    </div>
  </div>
  <div class="mx-side">
    <div class="mx-top"><div class="mx-counter"></div><button class="mx-end" title="End"></button></div>
    <div class="mx-story"><div class="mx-caption"></div><div class="mx-fate"></div><div class="mx-status"></div></div>
    <div class="mx-verdict" aria-live="polite"></div>
    <div class="mx-label"></div>
    <canvas class="mx-weights" role="img"></canvas>
    <div class="mx-tree" role="listbox" aria-label="K" tabindex="0"></div>
    <canvas class="mx-traces" role="img"></canvas>
  </div>`;

// In pixels: the player's height on a page, and the size of which a whole screen is an enlargement.
const [LEAST_HEIGHT, ROOMY_HEIGHT, MOST_HEIGHT] = [300, 420, 640];
const [SLIDE_WIDTH, SLIDE_HEIGHT] = [820, 460];

// Streamlit may load this module anew, so whatever must last hangs on the window.
const shared = (window.mixcore ??= { players: new Map() });

const lineage = (element) => (element ? [element, ...lineage(element.parentElement)] : []);

class Player {
  frames = [];
  position = 0;
  isPlaying = false;
  isSkipping = false; // to the end of a fit that is still running
  wantsTraces = false;

  // A player that `isAlone` has a saved film's window to itself.
  constructor(isAlone) {
    this.root = Object.assign(made("div", "mx-player"), { innerHTML: MARKUP, tabIndex: -1 });
    this.isAlone = isAlone;
    this.listenToControls();
    listenToKeys(this);
    const send = (event) => this.tell?.("event", { ...event, map: this.data.map.id, run: this.data.run });
    this.scene = new Scene(this.part("map"), send);
    this.classes = new ClassScenes(this.part("panels"), send);
    this.profiles = new Profiles(this.part("profiles"));
    this.tree = new Tree(this.part("tree"), () => this.draw(), (place) => this.data.canKeep && send({ kind: "keep", place }));
    this.sizes = new ResizeObserver(() => requestAnimationFrame(() => this.draw()));
    for (const name of ["resize", "fullscreenchange"]) window.addEventListener(name, () => this.draw());
    document.fonts.addEventListener("loadingdone", () => this.draw());
    setInterval(() => this.root.isConnected && this.theme?.text !== this.readTheme().text && this.draw(), 500);
  }

  listenToControls() {
    const openMenu = (isOpen) => void (this.part("more").ariaExpanded = isOpen);
    this.part("play").onclick = () => this.toggle();
    this.part("back").onclick = () => this.seek(this.position - 1);
    this.part("forward").onclick = () => this.seek(this.position + 1);
    this.part("end").onclick = () => this.skip();
    this.part("scrub").oninput = (event) => this.seek(Number(event.target.value));
    this.part("more").onclick = () => openMenu(this.part("more").ariaExpanded !== "true");
    this.part("numbers").onclick = () => {
      this.wantsTraces = !this.wantsTraces;
      this.draw();
    };
    this.part("save").onclick = () => saveFilm(this.data, this.theme);
    this.part("full").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : this.root.requestFullscreen());
    this.part("save").hidden = this.isAlone;
    this.part("full").hidden = !document.fullscreenEnabled;
    window.addEventListener("pointerdown", (event) => this.part("controls").contains(event.target) || openMenu(false));
    this.root.addEventListener("keydown", (event) => event.key === "Escape" && openMenu(false));
    openMenu(false);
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

  // A result that was opened from a file has only its last frame.
  get hasFilm() {
    return this.frames.length > 1 || (this.frames.length === 1 && this.data.live);
  }

  // While a fit runs, messages hold only the id of the map, and the frames after the iteration `since`.
  extend(news) {
    const { run, live, map } = this.data;
    if (news.run !== run || news.live !== live || news.map.id !== map.id) return; // the page has run again since
    const frames = [...this.frames.filter((frame) => frame.iteration <= news.since), ...news.frames];
    const state = (frames, { ending }) => String([frames.length, frames.at(-1)?.iteration, ending?.headline]);
    if (state(frames, news) !== state(this.frames, this.data)) return this.update({ ...this.data, ...news, map, frames });
    this.data.status = news.status;
    this.writeStatus();
  }

  update(data) {
    const [before, wasAtEnd] = [this.data, this.isAtEnd && this.frames.length === data.frames.length];
    const iteration = this.frames[this.position]?.iteration ?? 0;
    const lastResult = this.frames.at(-1)?.phase === "result" ? this.frames.at(-1).k : undefined;
    Object.assign(this, { data, frames: data.frames });
    this.root.classList.toggle("mx-latent", Boolean(data.map.isLatent));
    this.scene.load(data.map, this.frames);
    this.tree.load(data.tree ?? []);
    if (before?.run !== data.run) {
      const isSeen = (data.isSeen || this.seenRuns?.has(data.run)) && !data.live && !data.waits; // after a reload, or a selection
      (this.seenRuns ??= new Set()).add(data.run);
      this.position = isSeen ? Math.max(this.frames.length - 1, 0) : 0;
      this.isPlaying = data.run !== null && !data.waits;
      this.stopsAtStage = this.isSkipping = false;
    } else if (this.isSkipping || (lastResult !== undefined && lastResult !== this.frames.at(-1)?.k)) {
      this.position = Math.max(this.frames.length - 1, 0); // or another K was made the result
    } else if (!(lastResult !== undefined && wasAtEnd)) {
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

  skip() {
    const hadFocus = this.part("end").matches(":focus");
    this.stopsAtStage = false;
    this.seek(Infinity, this.data.live);
    this.isSkipping = this.data.live;
    if (hadFocus && !this.data.live) this.part(this.part("tree").checkVisibility() ? "tree" : "play").focus({ preventScroll: true });
  }

  seek(position, isPlaying = false) {
    this.isSkipping &&= isPlaying;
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

  // Linger where K changes, the longer the fewer classes are left, and hurry through long recordings.
  pauseAt(position) {
    const [previous, frame, pace] = [this.frames[position - 1], this.frames[position], this.data.pace ?? 50];
    const change = Math.max(frame.k <= 8 ? 1100 : frame.k <= MOST_NAMED ? 520 : 240, 2 * pace);
    const pause = !previous ? 600 : previous.k !== frame.k ? change : pace;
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
  // Of that it leaves `foot` pixels to what follows, if it can spare them.
  fit() {
    this.root.classList.toggle("mx-large", this.isLarge);
    this.root.style.setProperty("--scale", this.theme.scale);
    const top = lineage(this.root).reduce((sum, element) => sum + element.scrollTop, this.root.getBoundingClientRect().top);
    const room = Math.round(innerHeight - top - 10);
    const least = this.data.isStill ? ROOMY_HEIGHT : clamp(room, LEAST_HEIGHT, ROOMY_HEIGHT);
    const height = clamp(room - (this.data.foot ?? 0), least, MOST_HEIGHT);
    this.root.style.setProperty("--height", `${height}px`);
  }

  draw() {
    if (!this.data || !this.root.isConnected) return;
    const { data, frames, position } = this;
    if (this.isAtEnd && !data.live) this.isPlaying = false;
    const hasVerdict = Boolean(data.ending) && frames.length > 0 && this.isAtEnd;
    const hasTraces = this.hasFilm && (!data.isBrief || this.wantsTraces);
    const hasTree = hasVerdict && this.tree.levels.length > 1 && !hasTraces;
    const level = hasTree ? this.tree.previewed : undefined;
    const shot = shotOf(data, position, level, !data.map.answers);
    const states = {
      idle: !shot.frame,
      still: !this.hasFilm,
      playing: this.isPlaying,
      ended: this.isAtEnd && !data.live,
      brief: Boolean(data.isBrief),
      latent: Boolean(data.map.isLatent),
      "by-class": Boolean(shot.frame?.maps),
      "with-profiles": Boolean(data.map.answers),
      "with-verdict": hasVerdict,
      "with-tree": hasTree,
      "with-traces": hasTraces,
    };
    for (const [name, isOn] of Object.entries(states)) this.root.classList.toggle(`mx-${name}`, isOn);
    this.theme = this.readTheme();
    if (position !== this.shownPosition || !this.timer) this.shownAt = performance.now();
    this.shownPosition = position;
    this.fit();
    // The words come first, since the drawings get the room that they leave.
    this.writeStory(shot, hasTree);
    this.writeVerdict(hasVerdict ? level ?? data.ending : undefined, Boolean(level));
    this.writeControls(shot.frame);
    this.writeHint(shot);

    const look = [shot, this.theme, this.isPlaying && shot.frame ? this.pauseAt(position) : 350];
    if (shot.frame?.maps) this.classes.show(data.map, ...look);
    else this.scene.show(position, ...look);
    if (data.map.answers) this.profiles.show(data.map.answers, data.map.overall, ...look);
    if (hasTraces) drawTraces(this.part("traces"), data.traces, frames, position, this.theme, data);
    if (hasTree) return this.tree.paint(data.palette, this.theme);
    if (data.map.isLatent) return drawDiagram(this.part("weights"), shot, this.theme);
    let time = 0;
    const times = frames.map((_, at) => (time += at ? this.pauseAt(at) : 0));
    drawRiver(this.part("weights"), frames, position, times, shot, this.theme);
  }

  writeStory({ frame, letters, colourOf, isResult }, hasTree) {
    const { heading, map, canKeep } = this.data;
    const chip = (id) => {
      const element = made("b", "mx-chip", letters.get(id));
      element.style.cssText = `background: ${colourOf(id)}; color: ${inkOn(colourOf(id))}`;
      return element;
    };
    // The last death stays up while its stage of the fit lasts, so that there is time to read it.
    const changed = this.frames.findLastIndex((own, at) => at <= this.position && own.phase === frame.phase && own.k !== this.frames[at - 1]?.k);
    const fate = frame && !isResult && this.frames[changed]?.k === frame.k && fateAt(this.frames, changed, map);
    const treeLabel = canKeep ? "Point at a K to preview it, and click to keep it" : "Point at a K to see it";
    this.part("heading").textContent = heading ?? "";
    this.part("counter").textContent = `K = ${frame ? frame.k : "?"}`;
    this.part("fate").replaceChildren(...(fate ? fateWords(fate, chip) : []));
    this.part("label").textContent = hasTree ? treeLabel : map.isLatent ? "Architecture" : "Each class's share of the rows";
    this.writeStatus(frame);
  }

  writeStatus(frame = this.frames[this.position]) {
    const { status, idle, waits } = this.data;
    this.part("caption").textContent = frame ? frame.caption : status || idle;
    this.part("status").textContent = !frame ? "" : waits && !this.position && !this.isPlaying ? waits : status ?? "";
  }

  // A reader of the screen is told of each change, so there is none without need.
  writeVerdict({ headline, reasons = [], notes = [] } = {}, isPreview) {
    const mark = JSON.stringify([headline, reasons, notes]);
    if (mark === this.verdictMark) return;
    this.verdictMark = mark;
    const lines = [...reasons.map((reason) => made("li", "", reason)), ...notes.map((note) => made("li", "mx-note", note))];
    this.part("verdict").replaceChildren(...(headline ? [made("h3", "", headline), made("ul", "", ...lines)] : []));
    this.part("counter").classList.toggle("mx-preview", isPreview);
  }

  writeHint({ canLasso, canPickClass, labels, colouring }) {
    const { map } = this.data;
    const count = Math.min(cloudOf(map.points).length / map.axes.length, labels?.length ?? Infinity);
    const lasso = `${map.axes.length === 3 ? "Drag to turn, and with Shift" : "Drag"} around some rows, or click a row${canPickClass ? " or a class" : ""}.`;
    const sample = `A random ${count.toLocaleString("en")} of the ${map.total.toLocaleString("en")} rows are drawn.`;
    this.part("hint").textContent = [canLasso && !this.isPlaying && !colouring && lasso, count < map.total && sample].filter(Boolean).join(" ");
    this.part("legend").replaceChildren(...(colouring?.legend ?? []).map(([name, colour]) => {
      const entry = made("span", "", name);
      entry.style.setProperty("--colour", colour);
      return entry;
    }));
  }

  writeControls(frame) {
    const { live, kept, isBrief, unit = "iteration" } = this.data;
    this.part("position").textContent = frame ? `${unit} ${(frame.phase === "result" && kept) || frame.iteration}` : "";
    this.part("play").textContent = this.isPlaying ? "Pause" : frame && this.isAtEnd && !live ? "Replay" : "Play";
    this.part("end").textContent = isBrief ? "Skip to the verdict" : "Skip to end";
    this.part("full").textContent = document.fullscreenElement ? "Exit full screen" : "Full screen";
    this.part("numbers").ariaPressed = this.wantsTraces;
    this.part("save").disabled = live;
    Object.assign(this.part("scrub"), { max: Math.max(this.frames.length - 1, 0), value: this.position });
    this.part("scrub").style.setProperty("--played", this.position / Math.max(this.frames.length - 1, 1));
  }
}

// A player outlives its place on the page, so its zoom and position survive a change of page.
function mount({ data, parentElement, setTriggerValue, isAlone = false }) {
  if (!shared.players.has(data.name)) shared.players.set(data.name, new Player(isAlone));
  const player = shared.players.get(data.name);
  if (player.root.parentNode !== parentElement) player.moveInto(parentElement);
  player.tell = setTriggerValue;
  player.update(data);
}
