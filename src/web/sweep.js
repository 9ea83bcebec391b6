// The report on a sweep: error and cost against each varied key, with the spread over seeds.
import { padded } from './axes.js';
import { lineChart } from './charts.js';
import { PALETTE } from './colour.js';
import { addFigure, byId, extent, html, number, pageData } from './dom.js';

const MOST_LINES = 21;
const MOST_TABLE_ROWS = 500;
const DASHES = ['none', '7 4', '2 3'];

/** @type {SweepData} */
const { axes, points, seeds, combinations } = pageData();

/**
 * The x axis for one key: numbers where all its values are, else their names in the order given.
 * @param {SweepAxis} axis
 * @returns {{x: Axis, places: number[]}}
 */
function across({ key, values }) {
  const places = values.map(Number);
  if (places.some((place) => !Number.isFinite(place))) {
    return { x: { label: key, range: [-0.3, values.length - 0.7], names: values }, places: values.map((_, at) => at) };
  }
  const [low, high] = extent(places);
  const log = low > 0 && high > 30 * low;
  return { x: { label: log ? `${key} (log scale)` : key, range: padded([low, high], log), log, whole: places.every(Number.isInteger) }, places };
}

/**
 * Draws one measure against one key, with a line for each combination of the other keys.
 * @param {number} index of the key
 * @param {'rms' | 'spread' | 'cost'} measure
 * @param {string} name
 */
function addMeasure(index, measure, name) {
  const { x, places } = across(axes[index]);
  /** @type {Map<string, number[][]>} */
  const groups = new Map();
  for (const point of points) {
    const others = axes.map((axis, at) => `${axis.key.split('.').pop()} ${axis.values[point.positions[at]]}`).filter((_, at) => at !== index);
    const [group, spread] = [others.join(', ') || name, point[measure]];
    if (!groups.has(group)) groups.set(group, []);
    if (spread) (groups.get(group) || []).push([places[point.positions[index]], ...spread]);
  }
  const lines = [...groups].slice(0, MOST_LINES).map(([label, rows], at) =>
    ({ label, rows: rows.sort((a, b) => a[0] - b[0]), colour: PALETTE[at % PALETTE.length], dash: DASHES[Math.floor(at / PALETTE.length)] }));
  const values = lines.flatMap((line) => line.rows.flatMap((row) => row.slice(1)));
  const [low, high] = extent(values.filter((value) => value > 0));
  const log = measure === 'cost' ? high > 30 * low : low <= high;
  const y = { label: log ? `${name} (log scale)` : name, range: padded(log ? [low, high] : extent([0, ...values]), log), log };
  /** @type {Series[]} */
  const series = lines.map((line) => ({ ...line, points: line.rows.map((row) => [row[0], row[2]]), dots: true, unlisted: groups.size === 1 }));
  const bands = lines.map((line) => ({ ...line, points: line.rows.map((row) => /** @type {[number, number, number]} */ ([row[0], row[1], row[3]])) }));
  const notes = [
    seeds > 1 ? `The line is the median of ${number(seeds)} seeds, and the band their range.` : '',
    points.some((point) => point.verdicts.diverged) ? 'Runs that diverged are left out.' : '',
    groups.size > MOST_LINES ? `The first ${MOST_LINES} of ${number(groups.size)} lines.` : '',
  ];
  const about = { title: `${name[0].toUpperCase()}${name.slice(1)} against ${axes[index].key}`, note: notes.join(' '), height: () => 340 + 8 * lines.length };
  addFigure(byId('figures'), about, lineChart({ x, y }, series, seeds > 1 ? bands : []));
}

function addTable() {
  /** @type {(spread: Spread, digits: number) => string} */
  const cell = (spread, digits) => {
    if (!spread) return '–';
    return spread[0] === spread[2] ? number(spread[1], digits) : `${number(spread[1], digits)} (${number(spread[0], digits)} to ${number(spread[2], digits)})`;
  };
  /** @type {(tag: string, cells: string[]) => HTMLElement} */
  const row = (tag, cells) => html('tr', {}, ...cells.map((text) => html(tag, {}, text)));
  const rows = points.slice(0, MOST_TABLE_ROWS).map(({ positions, verdicts, rms, cost }) => row('td', [
    ...axes.map((axis, at) => axis.values[positions[at]]),
    `${verdicts.consensus} of ${verdicts.runs}`, String(verdicts.diverged), cell(rms, 3), cell(cost, 5),
  ]));
  const header = row('th', [...axes.map((axis) => axis.key), 'consensus', 'diverged', 'final rms', 'control cost']);
  const title = rows.length < combinations ? `The first ${rows.length} of ${number(combinations)} combinations; sweep.csv has all` : 'Results';
  byId('figures').after(html('details', { open: '' }, html('summary', {}, title), html('table', {}, header, ...rows)));
}

const controlled = points.some((point) => point.cost && point.cost[2] > 0);
axes.forEach((axis, index) => {
  if (axis.values.length === 1 && axes.length > 1) return;
  addMeasure(index, 'rms', 'final rms');
  if (controlled) addMeasure(index, 'cost', 'control cost');
  else addMeasure(index, 'spread', 'final spread');
});
addTable();
