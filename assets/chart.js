const CONFIG = {
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

// From this server, and only for a page that has a chart.
function library(address) {
  return (window.polynyaPlotly ??= new Promise((onload) => {
    const onerror = () => delete window.polynyaPlotly;
    document.head.append(Object.assign(document.createElement("script"), { src: address, onload, onerror }));
  }));
}

function mount(parent) {
  const plot = document.createElement("div");
  plot.className = "polynya-chart";
  plot.setAttribute("role", "figure");
  parent.append(plot);
  new ResizeObserver(() => {
    const size = `${plot.offsetWidth} ${plot.offsetHeight}`;
    if (plot.drawn && plot.offsetWidth && size !== plot.lastSize) Plotly.Plots.resize(plot);
    plot.lastSize = size;
  }).observe(plot);
  return plot;
}

function listen(plot) {
  plot.on("plotly_click", ({ points: [point] }) => plot.pick?.({ x: point.x, y: point.y }));
  plot.on("plotly_selected", (selection) => {
    const [x, y] = Object.values(selection?.range ?? {});
    if (x && y) plot.pick?.({ x, y });
  });
}

async function draw(plot) {
  if (plot.drawn === plot.wanted) return;
  const first = !plot.drawn;
  plot.drawn = plot.wanted;
  const figure = JSON.parse(plot.wanted);
  await Plotly.react(plot, { ...figure, config: CONFIG });
  if (first) listen(plot);
}

export default function ({ parentElement, data, setTriggerValue }) {
  const plot = parentElement.querySelector(".polynya-chart") ?? mount(parentElement);
  plot.setAttribute("aria-label", data.description);
  plot.pick = data.picks ? (pick) => setTriggerValue("pick", pick) : null;
  plot.wanted = data.figure;
  plot.style.height = data.height;
  library(data.plotly).then(() => draw(plot));
}
