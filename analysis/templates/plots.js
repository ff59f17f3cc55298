"use strict";
// Draws figures into cards, and draws them again in place when the dashboard brings newer ones.

const AXIS = {
  gridcolor: "#edf0f4",
  zerolinecolor: "#b4bdc9",
  linecolor: "#c9d1db",
  automargin: true,
  title: { standoff: 8, font: { size: 12 } },
};
const TEMPLATE = {
  layout: {
    font: { family: 'Inter, system-ui, -apple-system, "Segoe UI", sans-serif', size: 11.5, color: "#4a5563" },
    margin: { l: 52, r: 10, t: 12, b: 40 },
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    paper_bgcolor: "#fff",
    plot_bgcolor: "#fff",
    xaxis: { ...AXIS, showline: true, ticks: "outside", ticklen: 4, tickcolor: "#c9d1db" },
    yaxis: { ...AXIS, exponentformat: "none", separatethousands: true },
    legend: { orientation: "h", traceorder: "normal", x: 0, yref: "container", y: 0, yanchor: "bottom" },
    hoverlabel: { namelength: -1, bgcolor: "#fff", bordercolor: "#c9d1db", font: { color: "#1b2430" } },
  },
};
const CONFIG = {
  displaylogo: false,
  showTips: false,
  typesetMath: false,
  doubleClick: false,
  toImageButtonOptions: { format: "svg", filename: "gridlet" },
};

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

class Card {
  constructor(title) {
    this.canvas = element("div");
    this.range = element("input", { type: "range", min: 0, ariaLabel: `Step of ${title}` });
    this.caption = element("output");
    this.slider = element("div", { className: "slider" }, this.range, this.caption);
    this.note = element("p", { className: "note" });
    this.window = element("div", {}, this.canvas);
    const parts = [element("h3", {}, title), this.window, this.slider, this.note];
    this.node = element("figure", { className: "card", ariaLabel: title }, ...parts);
    this.chosenStep = null;
    this.resets = 0;
    const reset = { name: "reset", title: "Reset", icon: Plotly.Icons.home, click: () => this.reset() };
    this.config = { ...CONFIG, modeBarButtons: [["toImage", "zoom2d", "pan2d", reset]] };
    this.range.addEventListener("input", () => {
      const frames = this.plot.frames;
      // At its right end the slider of a live run follows the newest step.
      const follows = this.live && this.range.valueAsNumber === frames.length - 1;
      this.chosenStep = follows ? null : frames[this.range.valueAsNumber].step;
      this.draw();
    });
    new ResizeObserver(() => {
      if (this.width && this.canvas.clientWidth && this.canvas.clientWidth !== this.width) this.draw();
    }).observe(this.canvas);
  }

  set(plot, live) {
    Object.assign(this, { plot, live });
    this.node.classList.toggle("wide", plot.wide);
    this.canvas.style.height = `${plot.layout.height ?? (plot.wide ? 340 : 300)}px`;
    this.canvas.style.minWidth = `${plot.least_width_px}px`;
    this.window.className = plot.least_width_px ? "scroll" : "";
    this.note.textContent = plot.note;
    this.slider.hidden = !plot.frames.length;
    this.range.hidden = plot.frames.length < 2;
    this.range.max = plot.frames.length - 1;
  }

  frame() {
    const { frames, opening_frame: opening } = this.plot;
    const chosen = this.chosenStep === null ? -1 : frames.findIndex((frame) => frame.step >= this.chosenStep);
    const index = chosen >= 0 ? chosen : this.live ? frames.length - 1 : opening;
    this.range.value = index;
    this.caption.textContent = this.caption.title = frames[index].caption;
    return frames[index];
  }

  // Plotly's own reset would go back to the first range that it saw, which a live run has outgrown.
  reset() {
    this.resets += 1;
    this.zoomedIn = null;
    this.draw();
  }

  listen() {
    this.canvas.on("plotly_doubleclick", () => this.reset());
    this.canvas.on("plotly_relayout", (change) => {
      if (Object.keys(change).some((key) => key.includes(".range"))) this.zoomedIn ??= this.drawnLayout;
    });
  }

  async draw() {
    const changes = this.plot.frames.length ? this.frame().data : [];
    const data = this.plot.data.map((trace, index) => {
      const change = changes[index] ?? {};
      return { ...trace, ...change, marker: { ...trace.marker, ...change.marker } };
    });
    this.width = this.canvas.clientWidth;
    const size = { width: this.width, height: this.canvas.clientHeight };
    // Plotly keeps the reader's zoom and hidden lines while uirevision and the ranges that it is given stay the same.
    const first = !this.drawnLayout;
    const { xaxis, xaxis2 } = this.zoomedIn ?? this.plot.layout;
    this.drawnLayout = { ...this.plot.layout, ...(xaxis && { xaxis }), ...(xaxis2 && { xaxis2 }) };
    const layout = { template: TEMPLATE, uirevision: this.resets + 1, ...structuredClone(this.drawnLayout), ...size };
    await Plotly.react(this.canvas, structuredClone(data), layout, this.config);
    if (first) this.listen();
  }
}

// A half-width card that has no neighbour takes the whole row.
function fillRows(cards) {
  let alone = null;
  for (const card of cards) {
    if (card.plot.wide) alone?.node.classList.add("wide");
    alone = card.plot.wide || alone ? null : card;
  }
  alone?.node.classList.add("wide");
}

const cardsOf = new Map();

async function showPlots(sections, live = false) {
  const all = [];
  for (const holder of document.querySelectorAll("[data-plots]")) {
    const unused = cardsOf.get(holder) ?? [];
    const cards = (sections[holder.dataset.plots] ?? []).map((plot) => {
      const index = unused.findIndex((card) => card.plot.title === plot.title);
      const card = index < 0 ? new Card(plot.title) : unused.splice(index, 1)[0];
      card.set(plot, live);
      return card;
    });
    for (const card of unused) Plotly.purge(card.canvas);
    if (unused.length || cards.some((card, index) => holder.children[index] !== card.node)) {
      holder.replaceChildren(...cards.map((card) => card.node));
    }
    cardsOf.set(holder, cards);
    fillRows(cards);
    all.push(...cards);
  }
  for (const card of all) {
    await card.draw();
    // The page answers to scrolling and clicks between two figures.
    await new Promise((resolve) => setTimeout(resolve));
  }
  document.body.dataset.drawn = all.length;
}

const pageData = JSON.parse(document.getElementById("data").textContent);
