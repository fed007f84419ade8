// Runs the generated fillColumns and advance. Times are in ms, and the cell's own values in SI units.

const lab = JSON.parse(document.getElementById("data").textContent);
const { cell, settings } = lab;

const MICROAMP_PER_CM2 = 0.01;
const MILLISIEMENS_PER_CM2 = 10;
const SAMPLE_EVERY = Math.max(1, Math.round(settings.sample / cell.dtMs));
const SAMPLE_MS = SAMPLE_EVERY * cell.dtMs;

function clip(x, low, high) {
  return x < low ? low : x > high ? high : x;
}

function exprel(x) {
  return x === 0 ? 1 : Math.expm1(x) / x;
}

// The costly functions of V, tabulated once. The rows avoid round voltages, where a rate may jump.
const TABLE = { fromVolt: -0.1500123, rowsPerVolt: 20000, rows: 4500 };
const rateTable = new Float64Array(TABLE.rows * cell.columns);
for (let row = 0; row < TABLE.rows; row++) {
  fillColumns(TABLE.fromVolt + row / TABLE.rowsPerVolt, rateTable.subarray(row * cell.columns));
}

function lookUp(v, columns) {
  const position = (v - TABLE.fromVolt) * TABLE.rowsPerVolt;
  if (!(position >= 0 && position < TABLE.rows - 1)) return fillColumns(v, columns);
  const row = position | 0;
  const share = position - row;
  const count = columns.length;
  for (let k = 0, at = row * count; k < count; k++, at++) {
    columns[k] = rateTable[at] + share * (rateTable[at + count] - rateTable[at]);
  }
}

// Inputs are exact means over each step, so that no pulse's charge depends on where the steps fall.
function pulseMeans(onsets, width, amplitude, steps) {
  const means = new Float64Array(steps);
  for (const onset of onsets) {
    const [from, to] = [onset / cell.dtMs, (onset + width) / cell.dtMs];
    for (let step = Math.floor(from); step < Math.min(to, steps); step++) {
      means[step] += amplitude * (Math.min(to, step + 1) - Math.max(from, step));
    }
  }
  return means;
}

// A synapse that each spike resets to 1.
function decayMeans(spikes, tauMs, steps) {
  const means = new Float64Array(steps);
  const tau = tauMs / cell.dtMs;
  const kept = Math.exp(-1 / tau);
  for (let step = 0, next = 0, level = 0; step < steps; step++) {
    let now = step;
    for (; next < spikes.length && spikes[next] < (step + 1) * cell.dtMs; next++) {
      const spike = spikes[next] / cell.dtMs;
      means[step] -= level * tau * Math.expm1((now - spike) / tau);
      level = 1;
      now = spike;
    }
    const left = level * (now === step ? kept : Math.exp((now - step - 1) / tau));
    means[step] += tau * (level - left);
    level = left;
  }
  return means;
}

function dbsTimes(frequency) {
  return Array.from({ length: Math.ceil((settings.duration * frequency) / 1000) }, (_, k) => (1000 * k) / frequency);
}

function restingState(tStrength, gA) {
  const position = (slider, value) => (slider ? Math.round((value - slider.min) / slider.step) : 0);
  const { t_strength, g_A } = lab.controls;
  return Float64Array.from(cell.rest[position(t_strength, tStrength)][position(g_A, gA)]);
}

// `condition` is in the units of the controls. The traces are in mV and µA/cm², every SAMPLE_MS.
function simulate(condition) {
  const { duration, t_strength = 100, g_A = lab.controls.g_A?.default } = condition;
  const { i_down = 0, down_length = 0, g_pd_max = 0, recruitment = 0, g_exc = 0 } = condition;
  const { gpi = [], dbs = [], pulses = [] } = condition;
  const steps = Math.ceil(duration / cell.dtMs - 1e-6);
  const sliders = {
    bg_t_share: t_strength / 100,
    g_A: g_A * MILLISIEMENS_PER_CM2,
    g_pd_max: g_pd_max * MILLISIEMENS_PER_CM2,
    g_exc: g_exc * MILLISIEMENS_PER_CM2,
    recruitment,
  };
  const inputs = Object.entries({
    I_app: pulseMeans([settings.down_start], down_length, i_down * MICROAMP_PER_CM2, steps),
    s_cortex: pulseMeans(pulses, settings.pulse_width, 1, steps),
    s_PD: decayMeans(gpi, cell.decayMs.s_PD, steps),
    s_DBS: decayMeans(dbs, cell.decayMs.s_DBS, steps),
  }).map(([name, means]) => ({
    means,
    now: cell.given.indexOf(`bg_input_${name}`),
    before: cell.given.indexOf(`bg_previous_${name}`),
  }));
  const given = Float64Array.from(cell.given, (name) => sliders[name] ?? 0);
  return integrate(restingState(t_strength, g_A), given, inputs, steps);
}

function integrate(state, given, inputs, steps) {
  const [v, gate, current] = [0, 1, 2].map(() => new Float32Array(Math.ceil(steps / SAMPLE_EVERY)));
  const columns = new Float64Array(cell.columns);
  const recorded = new Float64Array(3);
  const { dtMs, threshold } = cell;
  const spikes = [];
  for (let step = 0, sample = 0; step < steps; step++) {
    for (let k = 0; k < inputs.length; k++) {
      const input = inputs[k];
      given[input.now] = input.means[step];
      given[input.before] = input.means[step && step - 1];
    }
    const before = state[0];
    lookUp(before, columns);
    advance((step * dtMs) / 1000, state, given, columns, recorded);
    const after = state[0];
    if (!(Math.abs(after) < 1)) throw new RangeError(`V left the range of ±1 V at ${(step * dtMs).toFixed(1)} ms.`);
    if (before <= threshold && after > threshold) spikes.push((step + (threshold - before) / (after - before)) * dtMs);
    if (step === sample * SAMPLE_EVERY) {
      v[sample] = 1000 * recorded[0];
      gate[sample] = recorded[1];
      current[sample++] = recorded[2] / MICROAMP_PER_CM2;
    }
  }
  return { v, gate, current, spikes };
}
