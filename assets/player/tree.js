// The one control for K: a line of bars for each, with bands where the rows go. Pointing previews a line, and a click keeps it.

class Tree {
  // `preview` is given the place of a line, or nothing; `keep` the place of a line.
  constructor(element, preview, keep) {
    Object.assign(this, { element, preview, keep, canvas: made("canvas", ""), lines: made("div", "mx-lines") });
    element.append(this.lines);
    const placeOf = (event) => this.options.indexOf(event.target.closest("[role=option]"));
    element.addEventListener("pointermove", (event) => event.pointerType === "mouse" && this.moveTo(placeOf(event)));
    element.addEventListener("click", (event) => placeOf(event) >= 0 && keep(placeOf(event)));
    element.addEventListener("focus", () => this.moveTo(this.active ?? this.kept));
    for (const name of ["pointerleave", "blur"]) element.addEventListener(name, () => this.moveTo(-1));
    element.addEventListener("keydown", (event) => this.key(event));
  }

  load(levels) {
    const mark = JSON.stringify(levels.map(({ frame, ...rest }) => rest));
    this.levels = levels;
    if (mark === this.mark) return;
    Object.assign(this, { mark, kept: levels.findIndex((level) => level.isKept), isScrolled: false });
    if (!levels[this.active]) this.active = undefined;
    this.options = levels.map((level, place) => {
      const option = made("div", "", made("b", "", String(level.frame.k)), made("span", "", level.mark));
      return Object.assign(option, { role: "option", id: `mx-level-${place}`, ariaSelected: level.isKept, ariaLabel: `K = ${level.frame.k}: ${level.headline}` });
    });
    this.lines.replaceChildren(this.canvas, ...this.options);
  }

  moveTo(place) {
    const active = place < 0 ? undefined : place;
    if (active === this.active) return;
    this.active = active;
    this.element.setAttribute("aria-activedescendant", this.options[active]?.id ?? "");
    this.preview();
  }

  key(event) {
    const [from, last] = [this.active ?? this.kept, this.levels.length - 1];
    const place = { ArrowUp: from - 1, ArrowLeft: from - 1, ArrowDown: from + 1, ArrowRight: from + 1, Home: 0, End: last, Escape: this.kept }[event.key];
    if (place !== undefined) {
      this.moveTo(clamp(place, 0, last));
      this.options[this.active].scrollIntoView({ block: "nearest" });
    } else if (event.key === "Enter" || event.key === " ") this.keep(from);
    else return;
    event.preventDefault();
  }

  // The line that is previewed, unless it is the result's own.
  get previewed() {
    return this.active === this.kept ? undefined : this.levels[this.active];
  }

  paint(palette, theme) {
    const [pen, width, height] = freshPen(this.canvas, theme, 10.5);
    if (!height) return;
    const step = height / this.levels.length;
    const [half, shown] = [Math.min(0.32 * step, 9), this.active ?? this.kept];
    if (!this.isScrolled) this.element.scrollTop = theme.scale * step * (this.kept + 0.5) - this.element.clientHeight / 2;
    this.isScrolled = true;
    this.levels.forEach(({ bars, bands }, place) => {
      const y = (place + 0.5) * step;
      this.options[place].classList.toggle("mx-active", place === this.active);
      for (const [top, topEnd, bottom, bottomEnd, colour] of bands) {
        const [high, low] = [y - step + half, y - half];
        Object.assign(pen, { fillStyle: palette[colour], globalAlpha: 0.17 });
        pen.beginPath();
        for (const [share, down] of [[top, high], [topEnd, high], [bottomEnd, low], [bottom, low]]) pen.lineTo(share * width, down);
        pen.fill();
      }
      for (const { start, size, colour, share, isUnstable } of bars) {
        Object.assign(pen, { fillStyle: palette[colour], strokeStyle: theme.background, globalAlpha: place === shown ? 1 : 0.62 });
        pen.save();
        pen.beginPath();
        pen.roundRect(start * width, y - half, Math.max(size * width, 1), 2 * half, 2);
        pen.fill();
        pen.clip();
        for (let x = start * width; isUnstable && x < (start + size) * width + 2 * half; x += 5) strokeThrough(pen, [[x, y - half], [x - 2 * half, y + half]]);
        pen.restore();
        pen.fillStyle = inkOn(palette[colour]);
        if (place === shown && half >= 5 && size * width > 26) pen.fillText(percent(share), (start + size / 2) * width, y + 0.5);
      }
    });
  }
}
