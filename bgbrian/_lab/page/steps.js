// The four steps of the lesson: their controls, what they simulate, and what they show.

const ROWS = {
  v: { trace: "v", label: "V (mV)", least: VOLTAGE_RANGE, share: 2 },
  gate: { trace: "gate", label: cell.gate, least: [0, 1], share: 1 },
  current: { trace: "current", label: "I_T (µA/cm²)", least: [-10, 0], share: 1.2 },
};

function currentStep(values) {
  const run = simulate({ ...values, ...(values.t_blocked && { t_strength: 0 }), duration: settings.step_duration });
  const release = settings.down_start + values.down_length;
  const rebound = run.spikes.filter((time) => time >= release);
  const atRelease = Math.round(release / SAMPLE_MS);
  const readouts = [
    ["Spikes after release", format(rebound.length)],
    ["First spike after", format(rebound[0] - release, 1), "ms"],
    ["V at release", format(run.v[atRelease], 1), "mV"],
    ["T-channels available", format(100 * run.gate[atRelease], 0), "%"],
  ];
  return { ...run, step: [settings.down_start, release], readouts };
}

function gpiTrain({ burst_rate = settings.burst_rate, evenly }) {
  const times = lab.gpiMs[burst_rate];
  return evenly ? times.map((_, k) => (k * settings.duration) / times.length) : times;
}

function gpiBursts(values) {
  const gpi = gpiTrain(values);
  const run = simulate({ ...values, gpi, duration: settings.duration });
  const responses = reboundResponses(run.spikes);
  const readouts = [
    [`Rebounds in ${format(Math.round(settings.duration / 10) / 100)} s`, format(responses.length)],
    ["Their rhythm", format(1000 / median(intervals(responses)), 1), "Hz"],
    ["Spikes per rebound", format(run.spikes.length / responses.length, 1)],
    ["Mean GPi rate", format((1000 * gpi.length) / settings.duration, 0), "Hz"],
  ];
  return { ...run, responses, trains: { GPi: gpi }, marks: { rebound: run.spikes }, readouts };
}

const reboundCounts = new Map();
const triedByPulseStrength = new Map();

function remembered(map, key, make) {
  if (!map.has(key)) map.set(key, make());
  return map.get(key);
}

// As in the paper, S is counted in runs without cortical pulses.
function stimulation(values) {
  const { f_dbs, g_exc } = values;
  const untreated = { gpi: gpiTrain({}), g_pd_max: settings.g_pd_max, duration: settings.duration };
  const [recruitment, dbs] = values.dbs ? [values.recruitment, dbsTimes(f_dbs)] : [0, []];
  const treated = { ...untreated, recruitment, dbs };
  const pulses = values.cortex ? lab.pulsesMs : [];
  const run = simulate({ ...treated, g_exc, pulses });

  const count = (condition) => reboundResponses(simulate(condition).spikes).length;
  const baseline = remembered(reboundCounts, "untreated", () => count(untreated));
  const left = recruitment ? remembered(reboundCounts, `${f_dbs} ${recruitment}`, () => count(treated)) : baseline;
  const marks = classify(run.spikes, pulses);
  const suppression = baseline ? 1 - left / baseline : NaN;
  const relay = marks.relayed.length / pulses.length;
  const outcome = values.dbs ? verdict(suppression, relay) : undefined;
  const tried = remembered(triedByPulseStrength, g_exc, () => new Map());
  if (outcome) tried.set(`${f_dbs} ${recruitment}`, { f_dbs, recruitment, verdict: outcome });

  const words = { relayed: "In the window", rebound: "Rebounds remain", missed: "Relay fails" };
  const readouts = [
    ["Suppression S", format(suppression, 2), baseline ? `${left} of ${baseline} left` : "no rebounds to suppress"],
    ["Relay R", format(relay, 2), pulses.length ? `${marks.relayed.length} of ${pulses.length}` : "no pulses"],
    [`Both above ${settings.sufficient}?`, words[outcome] ?? (values.dbs && values.cortex ? "Undefined" : "Switch both on")],
  ];
  const trains = { GPi: untreated.gpi, DBS: dbs, cortex: pulses };
  return { ...run, marks, trains, tried, verdict: outcome, readouts };
}

const WITH_CURRENT_STEP = {
  simulate: currentStep,
  rows: [ROWS.v, ROWS.gate, ROWS.current],
  shownMs: settings.step_duration,
  side: { title: `The V–${cell.gate} plane`, draw: drawPlane },
};

const STEPS = [
  { ...WITH_CURRENT_STEP, controls: ["i_down", "down_length", "t_strength"] },
  { ...WITH_CURRENT_STEP, controls: ["t_blocked", "g_A", "i_down", "down_length"], startsPinned: true },
  {
    controls: ["g_pd_max", "burst_rate", "t_strength", "evenly", "shown_from"],
    simulate: gpiBursts,
    rows: [ROWS.v, ROWS.gate],
    shownMs: 1000,
    side: { title: "Intervals between rebounds", draw: drawIntervals },
  },
  {
    controls: ["dbs", "recruitment", "f_dbs", "cortex", "g_exc", "shown_from"],
    simulate: stimulation,
    rows: [ROWS.v],
    shownMs: 1000,
    side: { title: "Your map of the window", draw: drawWindow },
    scans: "recruitment",
  },
].map((step) => ({ ...step, controls: step.controls.filter((name) => name in lab.controls) }));
