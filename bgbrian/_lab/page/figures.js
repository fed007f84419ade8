// The four figures. Each draws a run, and the pinned run if there is one, and returns its legend.

const VOLTAGE_RANGE = [-100, 40];
const MARK_WORDS = { relayed: "relayed", missed: "missed, or answered twice", rebound: "rebound spike" };

function between(values, [from, to]) {
  return values.subarray(Math.round(from / SAMPLE_MS), Math.round(to / SAMPLE_MS) + 1);
}

function drawTraces(box, run, pinned, rows, span) {
  const page = sheet(box, `${rows.map((row) => row.label).join(", ")} against time`);
  const { svg, em } = page;
  const x = scale(span, [page.left, page.right]);
  const inSpan = (times) => times.filter((time) => time >= span[0] && time <= span[1]);
  const trains = Object.entries(run.trains ?? {});
  const marks = Object.entries(run.marks ?? {});
  const floor = page.bottom - 1.5 * em * trains.length;
  let top = page.top + (marks.length ? 1.3 * em : 0);

  if (run.step) {
    const [from, to] = run.step.map(x);
    add(svg, "rect", { x: from, y: top, width: to - from, height: floor - top, class: "band" });
  }
  const perShare = (floor - top) / rows.reduce((sum, row) => sum + row.share, 0);
  for (const { trace, label, least, share } of rows) {
    const shown = [pinned, run].filter(Boolean).map((own) => between(own[trace], span));
    const y = scale(extent(least, ...shown), [top + share * perShare - 1.1 * em, top]);
    yAxis(page, y, label);
    shown.forEach((values, k) => {
      const style = k < shown.length - 1 ? "pinned" : trace;
      line(svg, values.length, (at) => x(span[0] + at * SAMPLE_MS), (at) => y(values[at]), style);
    });
    top += share * perShare;
  }
  trains.forEach(([name, times], k) => {
    const y = floor + 1.5 * em * k;
    add(svg, "text", { x: page.left - 0.5 * em, y: y + 0.85 * em, class: "end" }, name);
    add(svg, "path", { d: inSpan(times).map((time) => `M${x(time).toFixed(1)},${y}v${em}`).join(""), class: "events" });
  });
  for (const [kind, times] of marks) {
    for (const time of inSpan(times)) mark(page, kind, x(time), page.top + 0.2 * em);
  }
  xAxis(page, x, "time (ms)");
  return [...(run.step ? [["band", "current step"]] : []), ...marks.map(([kind]) => [kind, MARK_WORDS[kind]])];
}

function drawPlane(box, run, pinned) {
  const page = sheet(box, `The path of the cell in the plane of V and ${cell.gate}`);
  const runs = [pinned, run].filter(Boolean);
  const x = scale(extent(VOLTAGE_RANGE, ...runs.map((own) => own.v)), [page.left, page.right]);
  const y = scale(extent([0, 1], ...runs.map((own) => own.gate)), [page.bottom - 0.6 * page.em, page.top]);
  xAxis(page, x, "V (mV)");
  yAxis(page, y, cell.gate);
  const { mV, open } = cell.steadyGate;
  const visible = [...mV.keys()].filter((k) => mV[k] >= x.from && mV[k] <= x.to);
  line(page.svg, visible.length, (k) => x(mV[visible[k]]), (k) => y(open[visible[k]]), "steady");
  for (const own of runs) {
    line(page.svg, own.v.length, (k) => x(own.v[k]), (k) => y(own.gate[k]), own === run ? "gate" : "pinned");
  }
  const release = Math.round(run.step[1] / SAMPLE_MS);
  mark(page, "start", x(run.v[0]), y(run.gate[0]));
  mark(page, "release", x(run.v[release]), y(run.gate[release]));
  return [["start", "start"], ["release", "release"], ["steady", "steady state"]];
}

function drawIntervals(box, run, pinned) {
  const [binMs, bins] = [25, 24];
  const page = sheet(box, "Histogram of the intervals between rebounds");
  const histograms = [pinned, run].filter(Boolean).map((own) => {
    const counts = new Array(bins).fill(0);
    for (const interval of intervals(own.responses)) counts[Math.min(Math.floor(interval / binMs), bins - 1)]++;
    return counts;
  });
  const x = scale([0, bins * binMs], [page.left, page.right]);
  const y = scale(extent([0, 20], ...histograms), [page.bottom, page.top]);
  yAxis(page, y, "count");
  const outline = (counts) => `M${x(0)},${y(0)}${counts.map((n, k) => `V${y(n)}H${x((k + 1) * binMs)}`).join("")}V${y(0)}`;
  add(page.svg, "path", { d: outline(histograms.at(-1)), class: "bars" });
  if (pinned) add(page.svg, "path", { d: outline(histograms[0]), class: "line pinned" });
  xAxis(page, x, "interval (ms)");
  return [["bars", `the last bar holds all from ${(bins - 1) * binMs} ms up`]];
}

function drawWindow(box, run) {
  const page = sheet(box, "The settings of DBS that have been tried, and their outcomes");
  const x = scale([0, lab.controls.f_dbs.max], [page.left, page.right]);
  const y = scale([0, 1], [page.bottom - page.em, page.top + 0.2 * page.em]);
  xAxis(page, x, "DBS frequency (Hz)");
  yAxis(page, y, "recruitment λ");
  for (const tried of run.tried.values()) mark(page, tried.verdict, x(tried.f_dbs), y(tried.recruitment));
  if (run.verdict) mark(page, "here", x(run.values.f_dbs), y(run.values.recruitment));
  return [["relayed", "in the window"], ["rebound", "rebounds remain"], ["missed", "relay fails"]];
}
