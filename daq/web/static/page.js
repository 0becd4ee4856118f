// Draws each figure from the JSON inside it, and keeps a page with data-refresh up to date.
"use strict";

const ANSWER_MS = 15000;
const touch = matchMedia("(pointer: coarse)").matches;
const figures = (which = "") => [...document.querySelectorAll(`figure.chart${which}`)];

function loadPlotly() {
  return window.Plotly || new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), {src: "static/plotly.js"});
    script.onload = resolve;
    script.onerror = reject;
    document.head.append(script);
  });
}

function draw(figure) {
  if (figure.classList.contains("drawn")) return;
  const {data, layout} = JSON.parse(figure.querySelector("script").textContent);
  const plot = figure.appendChild(document.createElement("div"));
  if (layout.height) figure.style.height = `${layout.height}px`;
  delete layout.height;
  // A finger on a chart scrolls the page.
  if (touch) layout.dragmode = false;
  Plotly.newPlot(plot, data, layout, {
    responsive: true,
    displaylogo: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["toImage", "resetScale2d"]],
  });
  plot.on("plotly_click", ({points}) => {
    if (points[0].customdata) location.assign(points[0].customdata);
  });
  figure.classList.add("drawn");
}

async function drawAll() {
  if (figures().length) await loadPlotly();
  for (const figure of figures()) {
    draw(figure);
    await new Promise(resolve => setTimeout(resolve));
  }
}

// Plotly draws at a fixed size, so charts take the paper's width before the browser prints.
function fitTo(paper) {
  document.body.classList.toggle("paper", paper);
  if (!window.Plotly) return;
  figures().forEach(draw);
  for (const figure of figures()) {
    const size = paper ? {width: figure.clientWidth, height: figure.clientHeight} : {width: null, height: null};
    Plotly.relayout(figure.lastElementChild, {...size, autosize: !paper});
  }
}

function refreshLater() {
  const seconds = document.querySelector("main").dataset.refresh;
  if (seconds) setTimeout(refresh, 1000 * seconds);
}

async function refresh() {
  const offline = document.getElementById("offline");
  try {
    if (document.hidden) return;
    // Not location.href: fetch refuses an address that holds a password.
    const address = location.origin + location.pathname + location.search;
    const answer = await fetch(address, {signal: AbortSignal.timeout(ANSWER_MS)});
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const main = page.querySelector("main");
    offline.hidden = Boolean(main);
    // Charts that someone may be reading stay until newer ones are complete.
    if (!main || (main.dataset.refresh && figures().length)) return;
    for (const figure of figures(".drawn")) Plotly.purge(figure.lastElementChild);
    document.querySelector("main").replaceWith(main);
    document.title = page.title;
    drawAll();
  } catch {
    offline.hidden = false;
  } finally {
    refreshLater();
  }
}

addEventListener("beforeprint", () => fitTo(true));
addEventListener("afterprint", () => fitTo(false));
drawAll();
refreshLater();
