// A map's frame: a grid in two dimensions, and a cube in three.
// Each returns a projection: the canvas place [x, y, depth] is `origin` plus each axis's `step` times its share of the range.

// The names of a discrete axis that are in view, thinned out to at most `count`.
function levelTicks(levels, [low, high], count) {
  const ticks = levels.map((name, place) => [place, name]).filter(([place]) => low <= place && place <= high);
  return ticks.filter((_, index) => index % Math.ceil(ticks.length / Math.max(count, 1)) === 0);
}

// A grid that `isBare` has titles but no numbers, which leaves a small map its room.
function paintGrid(pen, fullWidth, fullHeight, [across, up], ranges, isBare) {
  const widest = (labels) => Math.max(0, ...labels.map((label) => pen.measureText(label).width));
  const [top, height] = [6, fullHeight - (isBare ? 26 : 44)];
  const upTicks = up.levels ? levelTicks(up.levels, ranges[1], height / 16) : ticksOf(ranges[1], clamp(height / 40, 3, 8));
  const left = isBare ? 19 : clamp(26 + widest(upTicks.map(([, label]) => label)), 46, fullWidth / 2);
  const width = fullWidth - left - 6;
  const acrossTicks = across.levels
    ? levelTicks(across.levels, ranges[0], width / (8 + Math.min(widest(across.levels), 70)))
    : ticksOf(ranges[0], clamp(width / 70, 3, 10));
  const share = (value, [low, high]) => (value - low) / (high - low);

  pen.save();
  if (isBare) pen.strokeRect(left, top, width, height);
  for (const [value, label] of isBare ? [] : acrossTicks) {
    const x = left + width * share(value, ranges[0]);
    pen.globalAlpha = 1;
    strokeThrough(pen, [[x, top], [x, top + height]]);
    pen.globalAlpha = 0.65;
    pen.fillText(fitted(pen, label, width / acrossTicks.length - 4), x, top + height + 11);
  }
  pen.textAlign = "right";
  for (const [value, label] of isBare ? [] : upTicks) {
    const y = top + height * (1 - share(value, ranges[1]));
    pen.globalAlpha = 1;
    strokeThrough(pen, [[left, y], [left + width, y]]);
    pen.globalAlpha = 0.65;
    pen.fillText(fitted(pen, label, left - 24), left - 6, y);
  }
  Object.assign(pen, { textAlign: "center", globalAlpha: 0.8 });
  pen.fillText(fitted(pen, across.title, width), left + width / 2, fullHeight - 9);
  pen.rotate(-Math.PI / 2);
  pen.fillText(fitted(pen, up.title, height), -top - height / 2, 8);
  pen.restore();
  return { left, top, width, height, ranges, origin: [left, top + height, 0], steps: [[width, 0, 0], [0, -height, 0]] };
}

function paintCube(pen, width, height, axes, ranges, { yaw, pitch }) {
  const [cosYaw, sinYaw, cosPitch, sinPitch] = [yaw, pitch].flatMap((angle) => [Math.cos(angle), Math.sin(angle)]);
  const scale = Math.min(width, height) / 1.65;
  const steps = [
    [scale * cosYaw, scale * sinPitch * sinYaw, cosPitch * sinYaw],
    [0, -scale * cosPitch, sinPitch],
    [-scale * sinYaw, scale * sinPitch * cosYaw, cosPitch * cosYaw],
  ];
  const moved = (start, shares) => start.map((value, at) => steps.reduce((sum, step, axis) => sum + shares[axis] * step[at], value));
  const origin = moved([width / 2, height / 2, 0], [-0.5, -0.5, -0.5]);
  const corner = (bits) => moved(origin, [0, 1, 2].map((axis) => (bits >> axis) & 1));
  pen.strokeStyle = "rgba(128,128,128,0.45)";
  axes.forEach(({ title }, axis) => {
    for (let bits = 0; bits < 8; bits++) if (!((bits >> axis) & 1)) strokeThrough(pen, [corner(bits), corner(bits | (1 << axis))]);
    const to = corner(1 << axis);
    pen.fillText(title, to[0] + 0.07 * (to[0] - origin[0]), to[1] + 0.04 * (to[1] - origin[1]));
  });
  return { left: 0, top: 0, width, height, ranges, origin, steps };
}

// The canvas places, three numbers each, of points in the map's units. If `isClamped`, far ones are put on the edge.
function projected({ ranges, origin, steps }, points, count, isClamped) {
  const places = new Float32Array(3 * count);
  steps.forEach(([across, down, deep], axis) => {
    const [[low, high], [x, y, depth]] = [ranges[axis], axis ? [0, 0, 0] : origin];
    for (let row = 0; row < count; row++) {
      const own = (points[row * steps.length + axis] - low) / (high - low);
      const share = isClamped ? clamp(own, 0, 1) : own;
      places[3 * row] += x + share * across;
      places[3 * row + 1] += y + share * down;
      places[3 * row + 2] += depth + share * deep;
    }
  });
  return places;
}
