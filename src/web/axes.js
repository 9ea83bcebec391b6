// Scales, and all that surrounds a plot: axes, keys, colour ramps and the marks of events.
import { FONT_SIZE, INK, MUTED, abridge, brief, canvas, label, number, segment, svg } from './dom.js';

/** The mean width of a character, for laying out text without measuring it. */
const CHARACTER = 0.6 * FONT_SIZE;
const LABEL_LINES = 3;

/**
 * Round values within a range.
 * @param {Interval} range
 * @param {number} count about how many
 * @param {boolean} whole
 * @returns {number[]}
 */
export function roundValues([low, high], count, whole = false) {
  const rough = Math.max((high - low) / count, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= 0.8 * rough) || 10);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return length > 0 && length < 50 ? Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12))) : [low];
}

/**
 * A range with some room around it, and never of zero length.
 * @param {Interval} range
 * @param {boolean} log
 * @returns {Interval}
 */
export function padded([low, high], log = false) {
  if (!(low <= high)) return log ? [0.1, 10] : [0, 1];
  if (log) return [low / Math.max(1.3, (high / low) ** 0.04), high * Math.max(1.3, (high / low) ** 0.04)];
  const room = Math.max(0.04 * (high - low), 1e-6 * Math.abs(high)) || 1;
  return [low - room, high + room];
}

/**
 * @param {Axis} axis
 * @param {number} count about how many
 * @returns {[number, string][]} the values to label, and their labels
 */
function graduations({ range, log, whole, names }, count) {
  if (names) return roundValues(range, count, true).filter((value) => value in names).map((value) => [value, abridge(names[value], 14)]);
  if (!log) return roundValues(range, count, whole).map((value) => [value, number(value, 7)]);
  const decades = /** @type {Interval} */ (range.map(Math.log10));
  if (decades[1] - decades[0] > 2.5) return roundValues(decades, count + 1, true).map((power) => [10 ** power, power ? `1e${power}` : '1']);
  const first = Math.floor(decades[0]);
  const values = [0, 1, 2, 3].flatMap((decade) => [1, 2, 5].map((digit) => digit * 10 ** (first + decade)));
  const inside = values.filter((value) => value >= range[0] && value <= range[1]);
  return (inside.length > 1 ? inside : roundValues(range, count)).map((value) => [value, number(value)]);
}

/**
 * @param {Axis} axis
 * @param {number} from
 * @param {number} to
 * @returns {(value: number) => number} the pixel of a value, kept within the axis
 */
function scale({ range, log }, from, to) {
  const warp = log ? Math.log : Number;
  const [low, high] = range.map((end) => warp(end));
  return (value) => from + ((to - from) * (warp(Math.min(range[1], Math.max(range[0], value))) - low)) / (high - low);
}

/**
 * Lays out keys in rows at the top.
 * @param {SVGElement} root
 * @param {Key[]} keys
 * @param {Interval} span
 * @returns {number} the height used
 */
function drawKeys(root, keys, [left, right]) {
  let [x, y] = [left, 12];
  for (const key of keys) {
    const text = abridge(key.label, 48);
    const width = 38 + CHARACTER * text.length;
    if (x > left && x + width - 14 > right) [x, y] = [left, y + 17];
    root.append(segment(x, y - 4, x + 20, y - 4, { stroke: key.colour, 'stroke-width': 3, 'stroke-dasharray': key.dash || 'none' }));
    root.append(label(x + 25, y, text, { 'text-anchor': 'start' }));
    x += width;
  }
  return keys.length ? y + 4 : 0;
}

/**
 * @param {SVGElement} root
 * @param {Ramp} ramp
 * @param {number} x
 * @param {Interval} span the top and bottom
 */
export function drawRamp(root, ramp, x, [top, bottom]) {
  const [low, high] = ramp.range;
  const bands = 40;
  for (let band = 0; band < bands; band += 1) {
    const fill = ramp.colour(high - ((high - low) * (band + 0.5)) / bands);
    root.append(svg('rect', { x, y: top + ((bottom - top) * band) / bands, width: 12, height: (bottom - top) / bands + 0.6, fill }));
  }
  // The colours of a logarithmic ramp go by the exponent.
  const axis = { ...ramp, range: /** @type {Interval} */ (ramp.range.map((end) => (ramp.log ? 10 ** end : end))) };
  const y = scale(axis, bottom, top);
  // Five digits have no room, so where one number needs an exponent, all get it.
  const isLarge = Math.max(-low, high) >= 1e4;
  const short = (/** @type {number} */ value) => (isLarge && value ? Number(value.toPrecision(3)).toExponential().replace('e+', 'e') : brief(value));
  graduations(axis, 4).forEach(([value, text]) => root.append(label(x + 16, y(value) + 4, ramp.log ? text : short(value), { 'text-anchor': 'start', fill: MUTED })));
  root.append(label(0, 0, ramp.label, { transform: `translate(${x + 62} ${(top + bottom) / 2}) rotate(-90)` }));
}

/**
 * Finds each event's label a place in one of a few lines. Those that find none are counted in the last that did.
 * @param {Mark[]} marks
 * @param {(tick: number) => number} x
 * @returns {(Mark & {centre: number, line: number, more: number})[]}
 */
function placeLabels(marks, x) {
  const free = Array.from({ length: LABEL_LINES }, () => -Infinity);
  /** @type {ReturnType<typeof placeLabels>} */
  const placed = [];
  for (const mark of marks) {
    const half = (CHARACTER * mark.label.length) / 2;
    const centre = Math.max(half, Math.min(x(mark.tick), x(Infinity) - half + 12));
    const line = free.findIndex((from) => centre - half >= from);
    if (line < 0) placed[placed.length - 1].more += 1;
    else [free[line], placed[placed.length]] = [centre + half + 2 * CHARACTER, { ...mark, centre, line, more: 0 }];
  }
  return placed;
}

/**
 * Draws a chart's surroundings, and returns where its data go.
 * @param {Chart} chart
 * @param {number} width
 * @param {number} height
 */
export function frame(chart, width, height) {
  const root = canvas(width, height);
  const marks = chart.marks || [];
  const ys = graduations(chart.y, Math.max(3, height / 60));
  const left = 30 + CHARACTER * Math.max(3, ...ys.map(([, text]) => text.length));
  const [right, bottom] = [width - (chart.ramp ? 80 : 22), height - 40];
  const x = scale(chart.x, left, right);
  const labels = placeLabels(marks, x);
  const top = drawKeys(root, chart.keys || [], [left, width]) + 8 + 12 * Math.max(0, ...labels.map(({ line }) => line + 1));
  const y = scale(chart.y, bottom, top);
  for (const [value, text] of ys) {
    root.append(segment(left, y(value), right, y(value), { stroke: '#e6e9ee' }));
    root.append(label(left - 6, y(value) + 4, text, { 'text-anchor': 'end', fill: MUTED }));
  }
  for (const [value, text] of graduations(chart.x, Math.max(2, (right - left) / (chart.x.names ? 12 + CHARACTER * Math.min(14, Math.max(...chart.x.names.map((name) => name.length))) : 95)))) {
    root.append(segment(x(value), bottom, x(value), bottom + 4, { stroke: MUTED }), label(x(value), bottom + 17, text, { fill: MUTED }));
  }
  const area = svg('g');
  root.append(area, svg('path', { d: `M${left} ${top}V${bottom}H${right}`, fill: 'none', stroke: MUTED }));
  root.append(label((left + right) / 2, height - 5, chart.x.label));
  root.append(label(0, 0, chart.y.label, { transform: `translate(13 ${(top + bottom) / 2}) rotate(-90)` }));
  for (const { tick, label: text } of marks) {
    root.append(svg('g', {}, segment(x(tick), top - 2, x(tick), bottom, { stroke: INK, 'stroke-dasharray': '2 3', class: 'event' }), svg('title', {}, `${text} at tick ${number(tick)}`)));
  }
  root.append(...labels.map(({ centre, line, label: text, more }) => label(centre, top - 5 - 12 * line, more ? `${text} +${more}` : text, { 'font-size': FONT_SIZE - 1 })));
  if (chart.ramp) drawRamp(root, chart.ramp, right + 10, [top, bottom]);
  return { root, area, x, y, left, right, top, bottom };
}
