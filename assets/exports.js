// Tables and figures for a manuscript: "Copy table", and the camera in a figure's toolbar.

const NUMBER = /^[<>]?[-−+]?[\d,.]+(e[-+]?\d+)?%?$|^–?$/;
const isFormula = (text) => /^[-=+@]/.test(text) && !NUMBER.test(text);

// With a rule above and below, and one under the headings, as journals set a table.
function asHtml([headings, ...lines]) {
  const table = document.createElement("table");
  table.style.borderCollapse = "collapse";
  const areNumbers = headings.map((_, place) => lines.every((line) => NUMBER.test(line[place])));
  const add = (part, tag, texts, rules) => {
    const row = part.insertRow();
    texts.forEach((text, place) => {
      const cell = row.appendChild(document.createElement(tag));
      const style = ["padding: 2pt 5pt", ...rules.map((side) => `border-${side}: 1px solid black`)];
      if (isFormula(text)) style.push("mso-number-format: '\\@'"); // Excel then takes it as text
      cell.setAttribute("style", style.join("; "));
      cell.align = areNumbers[place] ? "right" : "left";
      cell.textContent = text;
    });
  };
  add(table.createTHead(), "th", headings, ["top", "bottom"]);
  const body = table.createTBody();
  lines.forEach((line, index) => add(body, "td", line, index === lines.length - 1 ? ["bottom"] : []));
  return `<meta charset="utf-8">${table.outerHTML}`;
}

function asText(lines) {
  const cell = (text) => (isFormula(text) ? "'" : "") + text.replace(/\s+/g, " ");
  return lines.map((line) => line.map(cell).join("\t")).join("\n");
}

// As HTML, which a word processor pastes as a table, and as plain text. The copy event needs no permission and no
// HTTPS, as navigator.clipboard would on a class's server.
function copyTable({ target }) {
  const button = target.closest(".mx-copy");
  if (!button) return;
  const lines = JSON.parse(button.dataset.lines);
  const fill = (event) => {
    event.clipboardData.setData("text/html", asHtml(lines));
    event.clipboardData.setData("text/plain", asText(lines));
    event.preventDefault();
    event.stopImmediatePropagation(); // or a grid would put its selected cells there instead
  };
  addEventListener("copy", fill, true);
  const isCopied = document.execCommand("copy");
  removeEventListener("copy", fill, true);
  button.textContent = isCopied ? "Copied" : "The browser refused to copy";
  setTimeout(() => (button.textContent = "Copy table"), 2000);
}

// Black on white in either theme, and laid out in a font that other programs have. In the page's own, which they lack,
// long labels would be cut off.
function saveFigure(event) {
  const plot = event.target.closest(".modebar-btn[data-title^=Download]")?.closest(".js-plotly-plot");
  if (!plot || !window.Plotly) return;
  event.stopPropagation();
  const axis = { automargin: true, gridcolor: "#e5e5e5", zerolinecolor: "#e5e5e5", ticklabelstandoff: 4 };
  const layout = {
    ...plot.layout,
    template: { layout: { xaxis: axis, yaxis: axis } },
    font: { family: "Arial, Helvetica, sans-serif", size: 12, color: "black" },
    paper_bgcolor: "white",
    plot_bgcolor: "white",
  };
  const size = { width: plot.clientWidth, height: plot.clientHeight };
  Plotly.downloadImage({ data: plot.data, layout }, { ...plot._context.toImageButtonOptions, ...size });
}

export default function () {
  if (window.mixcoreExports) return;
  window.mixcoreExports = true;
  addEventListener("click", copyTable);
  addEventListener("click", saveFigure, true);
}
