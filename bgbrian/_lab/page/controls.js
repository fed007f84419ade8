// Sliders and switches, and the files that a student downloads.

function defaults(step) {
  return Object.fromEntries(step.controls.map((name) => [name, lab.controls[name].default]));
}

function inWords(name, value) {
  if (typeof value === "boolean") return value ? "on" : "off";
  return `${format(value)} ${lab.controls[name].unit}`.trim();
}

function buildControls(box, step, onChange) {
  box.replaceChildren();
  for (const name of step.controls) {
    const { label, min, max, step: stride } = lab.controls[name];
    const isSlider = stride !== undefined;
    const row = add(box, "div", { class: isSlider ? "slider" : "switch" });
    add(row, "label", { for: name }, label);
    if (isSlider) add(row, "span", { class: "value", "aria-hidden": true });
    const kind = isSlider ? { type: "range", min, max, step: stride } : { type: "checkbox", role: "switch" };
    const input = add(row, "input", { id: name, ...kind });
    if (name === "shown_from") input.max = Math.max(0, settings.duration - step.shownMs) / 1000;
    input.addEventListener("input", () => onChange(name, isSlider ? input.valueAsNumber : input.checked));
  }
}

function showValues(values) {
  for (const [name, value] of Object.entries(values)) {
    const input = document.getElementById(name);
    if (input.type === "checkbox") {
      input.checked = value;
      continue;
    }
    input.value = value;
    input.setAttribute("aria-valuetext", inWords(name, value));
    input.previousSibling.textContent = inWords(name, value);
    input.parentNode.classList.toggle("idle", values[lab.controls[name].needs] === false);
  }
}

function traceTable(run, pinned) {
  const columns = [["v_mV", run.v], [cell.gate, run.gate], ["I_T_uA_per_cm2", run.current]];
  if (pinned) [pinned.v, pinned.gate, pinned.current].forEach((values, k) => columns.push([`pinned_${columns[k][0]}`, values]));
  const row = (_, k) => [k * SAMPLE_MS, ...columns.map(([, values]) => Number(values[k].toPrecision(6)))];
  return [["time_ms", ...columns.map(([name]) => name)], ...Array.from(run.v, row)];
}

function eventTable(run) {
  const events = Object.entries({ spike: run.spikes, ...run.marks, ...run.trains });
  const rows = events.flatMap(([kind, times]) => times.map((time) => [kind, time.toFixed(4)]));
  return [["event", "time_ms"], ...rows];
}

function download(name, table) {
  const text = table.map((row) => `${row.join(",")}\n`).join("");
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
