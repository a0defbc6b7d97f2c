const CONFIG = {
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

function mount(parent) {
  const plot = document.createElement("div");
  plot.className = "polynya-chart";
  plot.setAttribute("role", "figure");
  parent.append(plot);
  new ResizeObserver(() => {
    if (plot.drawn && plot.offsetWidth && plot.offsetWidth !== plot.lastWidth) Plotly.Plots.resize(plot);
    plot.lastWidth = plot.offsetWidth;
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
  plot.style.height = `${JSON.parse(data.figure).layout.height}px`;
  if (window.Plotly) draw(plot);
  else window.addEventListener("plotly-loaded", () => draw(plot), { once: true });
}
