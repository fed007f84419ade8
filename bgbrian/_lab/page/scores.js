// The scores of bgbrian.protocols, from sorted times in ms.

function reboundResponses(spikes) {
  return spikes.filter((time, k) => k === 0 || time - spikes[k - 1] >= settings.response_gap);
}

function answers(spike, onset) {
  return spike >= onset && spike < onset + settings.relay_window;
}

// A pulse is relayed by exactly one spike in its window. A spike in no pulse's window is a rebound.
function classify(spikes, pulses) {
  const marks = { relayed: [], missed: [], rebound: [] };
  for (const onset of pulses) {
    const evoked = spikes.filter((spike) => answers(spike, onset));
    if (evoked.length === 1) marks.relayed.push(evoked[0]);
    else marks.missed.push(onset);
  }
  marks.rebound = spikes.filter((spike) => !pulses.some((onset) => answers(spike, onset)));
  return marks;
}

function intervals(times) {
  return times.slice(1).map((time, k) => time - times[k]);
}

function median(values) {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

// Where one setting of DBS stands. It is undefined while S or R is.
function verdict(suppression, relay) {
  if (Number.isNaN(suppression + relay)) return undefined;
  if (suppression <= settings.sufficient) return "rebound";
  return relay > settings.sufficient ? "relayed" : "missed";
}
