// What the player draws: the map, the traces and the class weights. Sent in front of player.js.

const CONFIG = { displaylogo: false, showSendToCloud: false, responsive: true, displayModeBar: false };
const TRACES = { k: "K (log scale)", logLikelihood: "log-likelihood", beta: "β, the pressure on small classes", silhouette: "silhouette" };

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer);
}

function baseLayout(theme) {
  const clear = "rgba(0,0,0,0)";
  return { paper_bgcolor: clear, plot_bgcolor: clear, showlegend: false, font: { color: theme.text, family: theme.font, size: 12 } };
}

function paddedRange(values, leastSpan = 0) {
  const placed = values.filter(Number.isFinite);
  const [low, high] = placed.length ? [Math.min(...placed), Math.max(...placed)] : [0, 1];
  const margin = Math.max(0.07 * (high - low), (leastSpan - (high - low)) / 2) || 1;
  return [low - margin, high + margin];
}

function prepareMap(description) {
  const axes = description.axes.map((axis) => {
    const values = unpack(axis.values, Float64Array);
    return { ...axis, values, range: paddedRange(values) };
  });
  return { ...description, axes };
}

function addEllipses(packed, traceOf, steps) {
  const outlines = unpack(packed, Float64Array);
  for (let index = 0; 5 * index < outlines.length; index++) {
    const [x, y, a, b, c] = outlines.subarray(5 * index, 5 * index + 5);
    const trace = traceOf(index);
    for (let step = 0; step <= steps; step++) {
      const angle = (2 * Math.PI * step) / steps;
      trace.x.push(x + 2 * a * Math.cos(angle));
      trace.y.push(y + 2 * (b * Math.cos(angle) + c * Math.sin(angle)));
    }
    trace.x.push(null);
    trace.y.push(null);
  }
}

// One trace of dots and one of ellipses for each colour, however many classes share it.
function drawMap(Plotly, element, map, frame, colourOf, palette, theme) {
  const [across, up] = map.axes;
  const dots = palette.map((color) => ({
    x: [], y: [], text: [], mode: "markers", hoverinfo: "text",
    marker: { color, size: across.values.length > 800 ? 5 : 7, opacity: 0.8 },
  }));
  const isCrowded = frame && frame.k > 30;
  const rings = palette.map((color) => ({
    x: [], y: [], mode: "lines", hoverinfo: "skip", opacity: isCrowded ? 0.55 : 0.95,
    line: { color, width: isCrowded ? 1 : 2, simplify: false },
  }));
  const source = frame ?? map.truth;
  const colours = source ? Array.from(unpack(source.ids, Uint16Array), colourOf) : [];
  const labels = source ? unpack(source.labels, Int16Array) : [];
  across.values.forEach((x, row) => {
    const trace = dots[colours[labels[row]] ?? palette.length - 1];
    trace.x.push(x);
    trace.y.push(up.values[row]);
    trace.text.push(map.hover[row]);
  });
  const truth = { x: [], y: [], mode: "lines", hoverinfo: "skip", line: { color: theme.text, width: 1.2, dash: "dash" } };
  if (map.truth) addEllipses(map.truth.outlines, () => truth, 60);
  if (frame) addEllipses(frame.outlines, (index) => rings[colours[index]], isCrowded ? 16 : 60);
  const axis = ({ title, range, ticks }) => ({
    title: { text: title, standoff: 6 }, range: [...range], gridcolor: theme.grid, zeroline: false, automargin: Boolean(ticks), type: "linear", ...ticks,
  });
  return Plotly.react(element, [truth, ...rings, ...dots].filter((trace) => trace.x.length), {
    ...baseLayout(theme), uirevision: map.id, xaxis: axis(across), yaxis: axis(up),
    margin: { l: 62, r: 4, t: 4, b: 42 }, hovermode: "closest", hoverlabel: { align: "left" },
  }, { ...CONFIG, doubleClick: "reset" });
}

// Where an iteration was `kept` as the result, it is marked, and the result is no further point on the line.
function drawTraces(Plotly, element, names, allFrames, position, theme, { kept, unit = "iteration" }) {
  const frames = kept ? allFrames.filter((frame) => frame.phase !== "result") : allFrames;
  const shown = frames.slice(0, position + 1);
  const last = frames.at(-1)?.iteration ?? 100;
  const layout = {
    ...baseLayout(theme), margin: { l: 52, r: 6, t: 22, b: 36 }, annotations: [],
    xaxis: { range: [0, last * 1.02], title: { text: unit, standoff: 2 }, anchor: `y${names.length}`, showgrid: false, zeroline: false },
  };
  if (kept && frames.length) {
    layout.shapes = [{ type: "line", x0: kept, x1: kept, y0: 0, y1: 1, yref: "paper", line: { color: theme.text, width: 1, dash: "dot" } }];
    layout.annotations.push({ text: "kept", x: kept, y: 0, yref: "paper", yanchor: "bottom", xanchor: kept > last / 2 ? "right" : "left", showarrow: false });
  }
  const data = names.map((name, index) => {
    const top = 1 - index / (names.length - 0.28);
    const values = frames.map((frame) => frame[name]);
    const isK = name === "k";
    layout[`yaxis${index ? index + 1 : ""}`] = {
      domain: [Math.max(top - 0.72 / (names.length - 0.28), 0), top], gridcolor: theme.grid, zeroline: false, nticks: 4,
      // A change of less than one in a log-likelihood is no change, and should look flat.
      range: paddedRange(isK ? [0, ...values.map(Math.log10)] : values, { logLikelihood: 1, silhouette: 0.02 }[name]),
      showticklabels: frames.length > 0, tickfont: { size: 11 },
      ...(isK ? { type: "log", tickvals: [1, 3, 10, 30, 100, 300, 1000].filter((_, rank) => values[0] < 100 || rank % 2 === 0) } : {}),
    };
    layout.annotations.push({
      text: TRACES[name], x: 0, xshift: -52, y: top, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false, opacity: 0.75,
    });
    return {
      x: shown.map((frame) => frame.iteration), y: values.slice(0, position + 1), yaxis: `y${index + 1}`,
      mode: frames.length < 30 ? "lines+markers" : "lines", line: { color: theme.accent, width: 2, shape: isK ? "hv" : "linear" },
    };
  });
  return Plotly.react(element, data, layout, { ...CONFIG, staticPlot: true });
}

function sizedPen(canvas) {
  const scale = window.devicePixelRatio || 1;
  [canvas.width, canvas.height] = [canvas.clientWidth * scale, canvas.clientHeight * scale];
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  return pen;
}

function drawWeights(canvas, frame, colourOf, palette, theme) {
  const [pen, width, height] = [sizedPen(canvas), canvas.clientWidth, canvas.clientHeight];
  if (!frame) return;
  pen.font = `11px ${theme.font}`;
  pen.textAlign = "center";
  const ids = unpack(frame.ids, Uint16Array);
  const bars = Array.from(unpack(frame.weights, Float32Array), (weight, index) => ({ weight, id: ids[index] }));
  bars.sort((one, other) => other.weight - one.weight);
  const slot = width / Math.max(bars.length, 6);
  bars.forEach(({ weight, id }, rank) => {
    const length = ((height - 15) * weight) / bars[0].weight;
    pen.fillStyle = palette[colourOf(id)];
    pen.fillRect(rank * slot, height - length, slot > 4 ? slot - 2 : slot, length);
    pen.fillStyle = theme.text;
    if (slot > 26) pen.fillText(`${Math.round(100 * weight)}%`, (rank + 0.5) * slot - 1, height - length - 3);
  });
}
