"use strict";
// Users' text enters the page only as text nodes, or inside the parts that the server has escaped.

const byId = (id) => document.getElementById(id);
const token = new URLSearchParams(location.search).get("token");

class Refusal extends Error {}

async function ask(path, order) {
  const post = order === undefined ? {} : { method: "POST", body: JSON.stringify(order) };
  const response = await fetch(path, { headers: { Authorization: `Bearer ${token}` }, ...post });
  if (response.ok) return response.json();
  const explained = response.headers.get("Content-Type") === "application/json";
  throw new Refusal(explained ? (await response.json()).error : await response.text());
}

// Repeats a job while the page is in sight, and returns a function that has it run at once.
function poll(job, everyMs, onError) {
  let wake = () => {};
  let hurried = false;
  (async () => {
    for (;;) {
      hurried = false;
      let restMs = everyMs;
      try {
        if (!document.hidden) await job();
      } catch (error) {
        onError(error);
        restMs = 3000;
      }
      if (!hurried) await new Promise((resolve) => setTimeout((wake = resolve), restMs));
    }
  })();
  return () => {
    hurried = true;
    wake();
  };
}

// Leaves an element alone while what it shows is the same, so that no click lands on a replaced button.
const shownIn = new Map();
function onChange(node, value, show) {
  const text = JSON.stringify(value);
  if (shownIn.get(node) !== text) show(node);
  shownIn.set(node, text);
}

function tell(id, text, wrong = false) {
  byId(id).textContent = text;
  byId(id).classList.toggle("wrong", wrong);
}

// Where the run stands

function standing(status) {
  if (!status.live) return status.phase === "ended" ? "The run has ended" : "Waiting for the run";
  const step = `step ${status.step} (the last is ${status.steps - 1})`;
  if (status.phase === "paused") return `Paused before round ${Math.max(status.round, 1)} of ${step}`;
  if (status.phase === "running") return `Round ${status.round} of ${step}`;
  return status.phase === "starting" ? "Starting" : "Finishing";
}

function showControls(status) {
  const paused = status.phase === "paused";
  Object.assign(byId("progress"), { hidden: !status.live, max: status.steps ?? 1, value: status.done ?? 0 });
  for (const id of ["pause", "step", "orders", "heal-all"]) byId(id).disabled = !status.live;
  byId("pause").hidden = paused;
  byId("resume").hidden = !paused;
}

function faultItem(fault) {
  const heal = element("button", { ariaLabel: `Heal fault ${fault.id}`, onclick: () => healFault(fault.id) }, "Heal");
  const when = fault.active ? "" : " (to come)";
  return element("li", {}, element("span", {}, `${fault.id}: `, element("code", {}, fault.text), when), heal);
}

function showControllers(controllers) {
  const holder = byId("controllers");
  const tile = ({ name }) => element("button", { onclick: () => showMessagesFrom(name) }, name);
  onChange(holder, controllers.map(({ name }) => name), () => holder.replaceChildren(...controllers.map(tile)));
  const census = new Map();
  controllers.forEach(({ name, role, state, detail }, index) => {
    holder.children[index].dataset.state = state;
    holder.children[index].title = `${name} (${role}): ${state}${detail && `, ${detail}`}`;
    census.set(state, (census.get(state) ?? 0) + 1);
  });
  const chips = [...census].sort().map(([state, count]) => {
    const chip = element("span", { className: "chip" }, `${count} ${state}`);
    chip.dataset.state = state;
    return chip;
  });
  byId("census").replaceChildren(...chips);
}

async function updateStatus() {
  const status = await ask("/status");
  tell("standing", standing(status));
  showControls(status);
  onChange(byId("faults"), status.faults, (list) => list.replaceChildren(...status.faults.map(faultItem)));
  showControllers(status.controllers);
}

function showSilence(error) {
  tell("standing", error instanceof Refusal ? error.message : "The dashboard has closed; this is the last it showed");
  showControls({ live: false });
}

// Orders

async function give(order, describe = () => "") {
  try {
    tell("answer", describe((await ask("/order", order)).result));
  } catch (error) {
    tell("answer", error.message, true);
  }
  refreshStatus();
  refreshView();
  refreshLog();
}

function healFault(id) {
  give({ heal: id }, (healed) => healed.map((fault) => `Fault ${fault.id} healed.`).join(" "));
}

function writeFault() {
  const quoted = (text) => (/[\s'"\\]/.test(text) ? `"${text.replace(/["\\]/g, "\\$&")}"` : text);
  const given = [...byId("keys").querySelectorAll("input")].filter((input) => input.value.trim());
  const words = given.map((input) => `${input.name}=${quoted(input.value.trim())}`);
  byId("fault").value = [byId("kind").value, ...words].join(" ");
}

function showKeys() {
  const labels = pageData[byId("kind").value].map(({ key, hint, value, list }) => {
    const input = element("input", { name: key, placeholder: hint, value, autocomplete: "off", oninput: writeFault });
    if (list) input.setAttribute("list", `list-${list}`);
    return element("label", {}, key, input);
  });
  byId("keys").replaceChildren(...labels);
  writeFault();
}

function showOffers({ kinds, ...lists }) {
  const options = (values) => values.map((value) => new Option(value, value));
  onChange(byId("kind"), kinds, (select) => {
    const chosen = select.value;
    select.replaceChildren(...options(kinds));
    if (kinds.includes(chosen)) select.value = chosen;
    else showKeys();
  });
  for (const [name, values] of Object.entries(lists)) {
    onChange(byId(`list-${name}`), values, (list) => list.replaceChildren(...options(values)));
  }
}

// Figures and texts

let version = "";
const opened = new Map();

function showPart(holder, html) {
  holder.innerHTML = html;
  for (const details of holder.querySelectorAll("details")) {
    details.open = opened.get(details.dataset.key) ?? details.open;
    details.firstElementChild.onclick = () => void opened.set(details.dataset.key, !details.open);
  }
}

async function updateView() {
  const view = await ask(`/view?have=${version}`);
  version = view.version;
  if (!view.parts) return;
  showOffers(view.offers);
  for (const holder of document.querySelectorAll("[data-part]")) {
    const html = view.parts[holder.dataset.part];
    onChange(holder, html, () => showPart(holder, html));
  }
  await showPlots(view.plots, view.live);
}

// The message log

const log = { rows: [], newest: 0, wanted: {} };

function logRow({ fate, cells }) {
  const [reason, fields] = cells.slice(-2);
  const last = element("td", {}, reason && `${reason} `, element("code", {}, fields));
  return element("tr", { className: fate }, ...cells.slice(0, -2).map((text) => element("td", {}, text)), last);
}

async function updateLog() {
  const wanted = log.wanted;
  if (!wanted && !byId("follow").checked) return;
  const query = new URLSearchParams(new FormData(byId("filter")));
  for (const [key, value] of Object.entries(wanted ?? { after: log.newest })) query.set(key, value);
  const page = await ask(`/log?${query}`);
  if (wanted !== log.wanted) return;
  log.rows = [...page.rows, ...(wanted ? [] : log.rows)].slice(0, page.page);
  Object.assign(log, { newest: page.newest, wanted: null });
  if (wanted || page.rows.length) byId("log").replaceChildren(...log.rows.map(logRow));
  byId("older").disabled = log.rows.length < page.page;
  const none = page.newest ? "No message matches." : "No message yet.";
  tell("log-note", log.rows.length ? "Newest first." : page.hint || none, !log.rows.length && Boolean(page.hint));
}

function restartLog(wanted = {}) {
  log.wanted = wanted;
  byId("log-window").scrollTop = 0;
  refreshLog();
}

function showMessagesFrom(name) {
  byId("filter").elements.from.value = name;
  byId("filter").scrollIntoView({ block: "center" });
  restartLog();
}

const refreshStatus = poll(updateStatus, 500, showSilence);
const refreshView = poll(updateView, 1000, (error) => error instanceof Refusal && tell("answer", error.message, true));
const refreshLog = poll(updateLog, 700, (error) => error instanceof Refusal && tell("log-note", error.message, true));

byId("pause").onclick = () => give({ allow: 0 });
byId("resume").onclick = () => give({ allow: null });
byId("step").onclick = () => byId("rounds").reportValidity() && give({ allow: byId("rounds").valueAsNumber || 1 });
byId("heal-all").onclick = () => healFault(null);
byId("kind").onchange = showKeys;
byId("inject").onsubmit = (event) => {
  event.preventDefault();
  give({ inject: byId("fault").value }, (fault) => `Fault ${fault.id} injected.`);
};
byId("filter").oninput = () => restartLog();
byId("filter").onsubmit = (event) => event.preventDefault();
byId("follow").onchange = () => byId("follow").checked && restartLog();
byId("older").onclick = () => {
  byId("follow").checked = false;
  if (log.rows.length) restartLog({ before: log.rows.at(-1).id });
};
