// What the student has done in each step, and the events that change it.

const byId = (id) => document.getElementById(id);
const benches = new Map();
let step;
let scanTimer;

function freshBench() {
  const bench = { values: defaults(step) };
  runOn(bench);
  if (step.startsPinned) bench.pinned = bench.run;
  return bench;
}

function runOn(bench) {
  try {
    bench.run = { ...step.simulate(bench.values), values: { ...bench.values } };
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    bench.run = undefined;
    bench.failure = `The simulation broke down: ${error.message} Try milder settings.`;
  }
}

function describePin({ run, pinned }) {
  const changed = step.controls.filter((name) => name !== "shown_from" && pinned.values[name] !== run.values[name]);
  const words = changed.map((name) => `${lab.controls[name].label} ${inWords(name, pinned.values[name])}`);
  return `pinned: ${words.join(", ") || "the same settings"}`;
}

function show() {
  const bench = benches.get(step);
  const { values, run, pinned } = bench;
  showValues(values);
  byId("pin").textContent = pinned ? "Unpin" : "Pin trace";
  byId("failure").textContent = run ? "" : bench.failure;
  byId("bench").classList.toggle("failed", !run);
  for (const id of ["pin", "save-trace", "save-events"]) byId(id).disabled = !run;
  if (!run) return;

  byId("readouts").replaceChildren();
  for (const [label, value, unit = ""] of run.readouts) {
    const item = add(byId("readouts"), "div");
    add(item, "dt", {}, label);
    add(add(item, "dd", {}, value), "small", {}, value === "–" && !unit.includes(" ") ? "" : ` ${unit}`);
  }
  const from = 1000 * (values.shown_from ?? 0);
  const span = [from, Math.min(from + step.shownMs, run.v.length * SAMPLE_MS)];
  const entries = drawTraces(byId("traces"), run, pinned, step.rows, span);
  legend(byId("traces-legend"), pinned ? [...entries, ["pinned", describePin(bench)]] : entries);
  legend(byId("side-legend"), step.side.draw(byId("side"), run, pinned));
}

function change(changes) {
  clearTimeout(scanTimer);
  const bench = benches.get(step);
  Object.assign(bench.values, changes);
  if (!("shown_from" in changes)) runOn(bench);
  show();
}

// Moving the slider of something that is switched off switches it on.
function onControl(name, value) {
  const { needs } = lab.controls[name];
  change({ [name]: value, ...(needs && { [needs]: true }) });
}

// One position at a time, so that the page stays alive and any other action stops the scan.
function scan(position = 0) {
  const { min, max, step: stride } = lab.controls[step.scans];
  const value = Number((min + position * stride).toFixed(9));
  change({ dbs: true, cortex: true, [step.scans]: value });
  if (value < max) scanTimer = setTimeout(scan, 30, position + 1);
}

function openStep() {
  clearTimeout(scanTimer);
  const index = Math.max(0, STEPS.findIndex((_, k) => location.hash === `#step-${k + 1}`));
  step = STEPS[index];
  document.querySelectorAll("nav a").forEach((link, k) => link.setAttribute("aria-current", k === index && "step"));
  document.querySelectorAll(".lesson").forEach((lesson, k) => (lesson.hidden = k !== index));
  const [title, lowered = "", rest = ""] = step.side.title.split(/_(\w+)/);
  byId("side-title").textContent = title;
  add(byId("side-title"), "sub", {}, lowered).after(rest);
  byId("scan").hidden = !step.scans;
  buildControls(byId("controls"), step, onControl);
  remembered(benches, step, freshBench);
  show();
}

const ACTIONS = {
  pin(bench) {
    bench.pinned = bench.pinned ? undefined : bench.run;
    show();
  },
  reset() {
    clearTimeout(scanTimer);
    if (step.scans) triedByPulseStrength.clear();
    benches.set(step, freshBench());
    show();
  },
  scan: () => scan(),
  "save-trace": ({ run, pinned }) => download(`step${STEPS.indexOf(step) + 1}_trace.csv`, traceTable(run, pinned)),
  "save-events": ({ run }) => download(`step${STEPS.indexOf(step) + 1}_events.csv`, eventTable(run)),
};
for (const [id, action] of Object.entries(ACTIONS)) byId(id).addEventListener("click", () => action(benches.get(step)));

byId("cell-name").textContent = lab.name;
byId("equations").textContent = lab.equations;
byId("notes").textContent = lab.notes.join(" ");
for (const slot of document.querySelectorAll("[data-setting]")) slot.textContent = settings[slot.dataset.setting];
if (!lab.isStock) {
  const caveat = "This answer is for the stock cell and the synthetic GPi train. Does it hold here?";
  for (const answer of document.querySelectorAll(".lesson details")) add(answer, "p", { class: "caveat" }, caveat);
}
addEventListener("hashchange", openStep);
addEventListener("resize", show);
openStep();
