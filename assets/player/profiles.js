// On a table of items: a line down the answers for each class, at the share of the class that gives each.

class Profiles {
  constructor(canvas) {
    this.canvas = canvas;
    this.lines = new Tween();
  }

  // Each of the `answers` is a column's title and one of its levels.
  show(answers, overall, shot, theme, duration) {
    Object.assign(this, { answers, overall, shot, theme });
    this.lines.aim(shot.profiles ? shot.keys : [], shot.profiles, Math.min(duration, 450));
    this.canvas.ariaLabel = `The share of each class that answers ${answers.map((answer) => answer.join(": ")).join("; ")}`;
    this.paint();
  }

  paint() {
    cancelAnimationFrame(this.request);
    if (this.lines.advance(performance.now()) && this.canvas.isConnected) this.request = requestAnimationFrame(() => this.paint());
    const { answers, shot, theme } = this;
    const [pen, width, height] = freshPen(this.canvas, theme, 12);
    const [left, right, top, bottom] = [0.36 * width, width - 18, 6, height - 40];
    const step = (bottom - top) / answers.length;
    const pointsOf = (shares) => shares.map((share, line) => [left + share * (right - left), top + (line + 0.5) * step]);
    this.paintLabels(pen, { left, right, top, bottom, step });

    const paintLine = (shares, colour, lineWidth, globalAlpha) => {
      Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth, globalAlpha });
      strokeThrough(pen, pointsOf(shares));
    };
    pen.setLineDash([3, 6]);
    if (!shot.profiles) paintLine(this.overall, shot.neutral, 2, 1);
    for (const { id, prime } of shot.deaths) paintLine(prime.profiles[prime.ids.indexOf(id)], shot.colourOf(id), 2, 0.9);
    pen.setLineDash([]);
    [...this.lines.now.values()].forEach((shares, label) => {
      const lineWidth = 0.8 + 5 * Math.sqrt(shot.weights[label]);
      paintLine(shares, shot.colours[label], lineWidth, shot.colours.length > 8 ? 0.55 : 0.9);
      for (const point of shot.colours.length > 8 ? [] : pointsOf(shares)) fillDot(pen, ...point, lineWidth / 2 + 2.2);
    });
  }

  // With room, a column's title stands over its first answer, and else before it.
  paintLabels(pen, { left, right, top, bottom, step }) {
    const { answers, theme } = this;
    for (const share of [0, 0.5, 1]) {
      const x = left + share * (right - left);
      pen.globalAlpha = 1;
      strokeThrough(pen, [[x, top], [x, bottom]]);
      pen.globalAlpha = 0.65;
      pen.fillText(percent(share), x, bottom + 11);
    }
    pen.globalAlpha = 0.8;
    pen.fillText("Share of each class", (left + right) / 2, bottom + 31);
    answers.forEach(([title, level], line) => {
      const [y, isFirst, isRoomy] = [top + (line + 0.5) * step, title !== answers[line - 1]?.[0], step >= 30];
      Object.assign(pen, { textAlign: "right", globalAlpha: 0.8, font: `12px ${theme.font}` });
      const text = fitted(pen, level, isRoomy ? left - 12 : 0.45 * left);
      const room = left - 12 - (isRoomy ? 0 : pen.measureText(text).width + 6);
      pen.fillText(text, left - 10, isRoomy && isFirst ? y + 7 : y);
      if (!isFirst) return;
      Object.assign(pen, { textAlign: isRoomy ? "right" : "left", globalAlpha: 1, font: `600 12px ${theme.font}` });
      pen.fillText(fitted(pen, title, room), isRoomy ? left - 10 : 0, isRoomy ? y - 7 : y);
      if (line) strokeThrough(pen, [[0, y - step / 2], [right, y - step / 2]]);
    });
  }
}
