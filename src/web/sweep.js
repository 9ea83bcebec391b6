// The report on a sweep: each measure against each varied key, with the spread over seeds.
import { padded } from './axes.js';
import { cellMap, lineChart } from './charts.js';
import { PALETTE, orderRamp } from './colour.js';
import { addFigure, byId, extent, html, number, pageData } from './dom.js';

const MOST_LINES = 21;
const MOST_TABLE_ROWS = 500;
const DASHES = ['none', '7 4', '2 3'];

/** @type {SweepData} */
const { axes, points, seeds, combinations } = pageData();
const judged = [...new Set(points.map((point) => point.judged))].join(' or ');
const controlled = points.some((point) => point.cost && point.cost[1] > 0);

/**
 * What the verdict judges comes first.
 * @type {Measure[]}
 */
const allMeasures = [
  { field: 'error', name: `final ${judged}`, digits: 3 },
  { field: 'ticks', name: 'ticks to consensus', digits: 9 },
  { field: 'messages', name: 'messages to consensus', digits: 12 },
  { field: 'cost', name: 'control cost', digits: 5 },
  { field: 'rms', name: 'final rms', digits: 3 },
  { field: 'worst', name: 'worst-case cost', digits: 5 },
];
const measures = allMeasures.filter(({ field }) => (controlled || !['cost', 'rms'].includes(field)) && (field === 'error' || points.some((point) => point[field])));

/** @type {(axis: SweepAxis) => boolean} */
const isNumeric = ({ values }) => values.every((value) => value !== '' && Number.isFinite(Number(value)));

/** @type {(measure: Measure, key: string) => string} */
const titleOf = ({ name }, key) => `${name[0].toUpperCase()}${name.slice(1)} against ${key}`;

/**
 * The x axis for one key: numbers where all its values are, else their names in the order given.
 * @param {SweepAxis} axis
 * @returns {{x: Axis, places: number[]}}
 */
function across(axis) {
  const { key, values } = axis;
  if (!isNumeric(axis)) {
    const names = [...new Set(values)];
    return { x: { label: key, range: [-0.5, names.length - 0.5], names }, places: values.map((value) => names.indexOf(value)) };
  }
  const places = values.map(Number);
  const [low, high] = extent(places);
  const log = low > 0 && high > 30 * low;
  return { x: { label: log ? `${key} (log scale)` : key, range: padded([low, high], log), log, whole: places.every(Number.isInteger) }, places };
}

/** @type {(measure: Measure, values: number[]) => Axis} */
function upward({ field, name }, values) {
  const [low, high] = extent(values.filter((value) => value > 0 && value < Infinity));
  const log = ['error', 'rms'].includes(field) ? low <= high : high > 30 * low;
  return { label: log ? `${name} (log scale)` : name, range: padded(log ? [low, high] : extent([0, Math.max(0, high)]), log), log };
}

/** @type {(measure: Measure) => string[]} */
function gaps({ field }) {
  const missed = ['ticks', 'messages'].includes(field) && points.some(({ verdicts }) => verdicts.consensus < verdicts.runs);
  return [
    points.some((point) => point.verdicts.diverged) ? '× marks runs that diverged.' : '',
    missed ? 'A run without consensus counts as endless, so it has no value.' : '',
  ];
}

/**
 * Draws one measure against one key, with a line for each combination of the other keys.
 * @param {number} index of the key
 * @param {Measure} measure
 */
function addLines(index, measure) {
  const { x, places } = across(axes[index]);
  /** @type {Map<string, SweepPoint[]>} */
  const groups = new Map();
  for (const point of points) {
    const others = axes.map((axis, at) => `${axis.key.split('.').pop()} ${axis.values[point.positions[at]]}`).filter((_, at) => at !== index && !axes[at].designed);
    const group = others.join(', ') || measure.name;
    if (!groups.has(group)) groups.set(group, []);
    (groups.get(group) || []).push(point);
  }
  // Nothing lies between two categories, or between the rows of a design.
  const apart = Boolean(x.names) || axes.some((axis) => axis.designed);
  const lines = [...groups].slice(0, MOST_LINES).map(([label, members], at, { length }) => {
    /** @type {(point: SweepPoint) => number} */
    const place = (point) => places[point.positions[index]] + (x.names ? (0.5 * (at - (length - 1) / 2)) / length : 0);
    const rows = members.flatMap((point) => [point[measure.field]].flatMap((spread) => (spread ? [[place(point), spread[0], spread[1], spread[2] === null ? Infinity : spread[2]]] : [])));
    const colour = PALETTE[at % PALETTE.length];
    const crosses = members.filter((point) => point.verdicts.diverged).map((point) => ({ at: place(point), colour, count: point.verdicts.diverged }));
    return { label, rows: rows.sort((a, b) => a[0] - b[0]), colour, crosses, apart, dash: DASHES[Math.floor(at / PALETTE.length)] };
  });
  const y = upward(measure, lines.flatMap((line) => line.rows.flatMap((row) => row.slice(1))));
  /** @type {Series[]} */
  const series = lines.map((line) => ({ ...line, points: line.rows.map((row) => [row[0], row[2]]), dots: true, unlisted: groups.size === 1 }));
  const bands = lines.map((line) => ({ ...line, points: line.rows.map((row) => /** @type {[number, number, number]} */ ([row[0], row[1], row[3]])) }));
  const notes = [
    seeds > 1 ? `The median of ${number(seeds)} seeds, and their range.` : '',
    ...gaps(measure),
    groups.size > MOST_LINES ? `The first ${MOST_LINES} of ${number(groups.size)} lines.` : '',
  ];
  const about = { title: titleOf(measure, axes[index].key), note: notes.join(' '), height: () => 340 + 8 * lines.length };
  addFigure(byId('figures'), about, lineChart({ x, y, crosses: lines.flatMap((line) => line.crosses) }, series, seeds > 1 ? bands : []));
}

/**
 * Draws one measure over two numeric keys.
 * @param {number[]} indices of the keys
 * @param {Measure} measure
 */
function addMap(indices, measure) {
  const sorted = indices.map((index) => [...new Set(axes[index].values)].sort((a, b) => Number(a) - Number(b)));
  const [x, y] = sorted.map((names, at) => /** @type {Axis} */ ({ label: axes[indices[at]].key, range: [-0.5, names.length - 0.5], names }));
  const medians = points.map((point) => (point[measure.field] || [null, null])[1]);
  const { range, log } = upward(measure, medians.map(Number));
  /** @type {(value: number) => number} */
  const warp = (value) => (log ? Math.log10(Math.max(value, range[0])) : value);
  const ramp = { ...orderRamp(measure.name, [warp(Math.max(0, range[0])), warp(range[1])]), log };
  const cells = points.map(({ positions, verdicts }, at) => {
    const [values, median] = [indices.map((index) => axes[index].values[positions[index]]), medians[at]];
    const about = `${x.label} ${values[0]}, ${y.label} ${values[1]}: ${median === null ? 'none' : number(median, measure.digits)}`;
    return { place: /** @type {Interval} */ (values.map((value, side) => sorted[side].indexOf(value))), value: median === null ? null : warp(median), mark: verdicts.diverged ? '×' : '', about };
  });
  const note = [seeds > 1 ? `The median of ${number(seeds)} seeds.` : '', ...gaps(measure)].join(' ');
  addFigure(byId('figures'), { title: titleOf(measure, `${x.label} and ${y.label}`), note, height: () => 360 }, cellMap({ x, y, ramp }, cells));
}

function addTable() {
  /** @type {(spread: Spread, digits: number) => string} */
  const cell = (spread, digits) => {
    if (!spread) return '–';
    const [low, median, high] = spread.map((value) => (value === null ? 'never' : number(value, digits)));
    return low === high ? median : `${median} (${low} to ${high})`;
  };
  /** @type {(tag: string, cells: string[]) => HTMLElement} */
  const row = (tag, cells) => html('tr', {}, ...cells.map((text) => html(tag, {}, text)));
  const rows = points.slice(0, MOST_TABLE_ROWS).map((point) => row('td', [
    ...axes.map((axis, at) => axis.values[point.positions[at]]),
    `${point.verdicts.consensus} of ${point.verdicts.runs}`, String(point.verdicts.diverged),
    ...measures.map(({ field, digits }) => cell(point[field], digits)),
  ]));
  const header = row('th', [...axes.map((axis) => axis.key), 'consensus', 'diverged', ...measures.map(({ name }) => name)]);
  const title = rows.length < combinations ? `The first ${rows.length} of ${number(combinations)} combinations; sweep.csv has all` : 'Results';
  byId('figures').after(html('details', { open: '' }, html('summary', {}, title), html('table', {}, header, ...rows)));
}

const varied = axes.map((_, index) => index).filter((index) => axes[index].values.length > 1 || axes.length === 1);
if (varied.length === 2 && varied.every((index) => isNumeric(axes[index]) && !axes[index].designed)) measures.forEach((measure) => addMap(varied, measure));
(varied.length ? varied : [0]).forEach((index) => measures.forEach((measure) => addLines(index, measure)));
addTable();
