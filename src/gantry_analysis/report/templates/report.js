"use strict";

const AXIS = { ticklabelstandoff: 3, gridcolor: "#eceff2", zerolinecolor: "#d5dae0", title: { standoff: 6, font: { size: 12 } } };
const TEMPLATE = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
    margin: { l: 58, r: 30, t: 30, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", bgcolor: "#ffffff00" },
    modebar: { orientation: "v", bgcolor: "#ffffff00", color: "#b4bcc5", activecolor: "#1f6fb2" },
    hovermode: "x",
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const SETTINGS = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "zoomOut2d", "resetScale2d", "toImage"]],
};
const linked = [];

function showTime(range, except) {
  const differs = (chart) => chart !== except && String(chart.layout.xaxis.range) !== String(range);
  for (const chart of linked.filter(differs)) Plotly.relayout(chart, { "xaxis.range": [...range] });
}

// A round pen as wide as the band draws it exactly, at corners too, but a pen's width is in pixels.
function keepBandWidth(chart, width) {
  const fit = () => {
    const [low, high] = chart.layout.xaxis.range;
    const pixels = (width * chart.querySelector(".nsewdrag").getAttribute("width")) / Math.abs(high - low);
    if (Math.abs(pixels / chart.data[0].line.width - 1) > 0.01) Plotly.restyle(chart, { "line.width": pixels }, [0]);
  };
  chart.on("plotly_afterplot", fit);
  fit();
}

async function draw(figure) {
  const chart = document.getElementById(`chart-${figure.name}`);
  await Plotly.newPlot(chart, figure.data, { template: TEMPLATE, ...figure.layout }, SETTINGS);
  if (figure.band) keepBandWidth(chart, figure.band);
  if (figure.linked) {
    linked.push(chart);
    chart.on("plotly_relayout", () => showTime(chart.layout.xaxis.range, chart));
  }
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const number = (row) => (Number.isNaN(parseFloat(text(row))) ? sign * Number.MAX_VALUE : parseFloat(text(row)));
  const compare = heading.matches(".text") ? (a, b) => text(a).localeCompare(text(b)) : (a, b) => number(a) - number(b);
  body.append(...[...body.rows].sort((a, b) => sign * compare(a, b)));
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
}

for (const heading of document.querySelectorAll(".sortable thead th")) heading.onclick = () => sortBy(heading);
for (const button of document.querySelectorAll("[data-moment]")) {
  button.onclick = () => {
    const moment = Number(button.dataset.moment);
    showTime([moment - 0.06, moment + 0.06]);
    linked[0].parentElement.scrollIntoView({ behavior: "smooth" });
  };
}

(async () => {
  for (const script of document.querySelectorAll("script.figure")) await draw(JSON.parse(script.textContent));
  document.body.dataset.drawn = "all";
})();
