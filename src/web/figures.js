// The figures of a run that the report and the live page share.
import { padded } from './axes.js';
import { heatMap, lineChart } from './charts.js';
import { PALETTE, opinionRamp, orderRamp } from './colour.js';
import { MUTED, extent, number } from './dom.js';
import { latticeImages } from './lattice.js';

/** Errors below this are rounding, or exactly zero, and are drawn on the floor. */
const SMALLEST_ERROR = 1e-17;

/** @type {(agent: Agent) => string} */
export const agentName = (agent) => (agent.name === null ? `agent ${agent.number}` : `${agent.name} (agent ${agent.number})`);

/** @type {(scene: Scene, agent: number) => string} */
export const shortName = (scene, agent) => (scene.agents.find((other) => other.number === agent) || {}).name || String(agent);

/**
 * What a figure of agents leaves out.
 * @type {(scene: Scene) => string}
 */
export function agentsLeftOut({ agents, count, shape }) {
  const which = shape === 'graph' ? 'those nearest the controls, or the first' : 'evenly spaced';
  return agents.length < count ? ` ${agents.length} of ${number(count)} agents are drawn (${which}).` : '';
}

/** @type {(scene: Scene) => string} */
export const controlsLeftOut = ({ controls, control_count: count }) => (controls.length < count ? ` ${controls.length} of ${number(count)} controls are drawn.` : '');

/** @type {(scene: Scene) => string} */
export const networkLeftOut = (scene) => `${agentsLeftOut(scene)}${scene.sparse ? ` Only ${number(scene.lines.length)} of their links are.` : ''}${controlsLeftOut(scene)}`;

/** @type {(scene: Scene) => boolean} */
export const isLattice = ({ shape, columns, agents }) => shape === 'grid' && columns > 1 && columns < agents.length;

/** @type {(scene: Scene) => {x: Axis, marks: Mark[]}} */
function timeAxis(scene) {
  const end = scene.last > scene.horizon ? [{ tick: scene.horizon, label: 'horizon' }] : [];
  return { x: { label: 'tick', range: [0, scene.last], whole: true }, marks: [...scene.events, ...end].sort((a, b) => a.tick - b.tick) };
}

/** @type {(scene: Scene, rows: Row[]) => Interval} */
export function opinionRange(scene, rows) {
  const [low, high] = extent([scene.target, ...rows.flatMap((row) => extent(row.opinions))]);
  return low < high ? [low, high] : [low - 1, high + 1];
}

/** @type {(trace: Trace) => number} */
export const strongestControl = (trace) => Math.max(0, ...trace.controls.map((row) => Math.max(...row.values.map(Math.abs))));

/** @type {(scene: Scene, trace: Trace, range: Interval) => Drawing} */
export function opinionLines(scene, trace, range) {
  const ramp = orderRamp('agent', [1, scene.count]);
  /** @type {Series[]} */
  const series = scene.agents.map((agent, at) => ({
    label: agentName(agent),
    colour: ramp.colour(agent.number),
    points: trace.rows.map((row) => [row.tick, row.opinions[at]]),
    thin: true,
    unlisted: true,
  }));
  return lineChart({ ...timeAxis(scene), y: { label: 'opinion', range: padded(range) }, ramp }, series);
}

/** @type {(scene: Scene, trace: Trace, range: Interval) => Drawing} */
export function opinionMap(scene, trace, range) {
  if (isLattice(scene)) return latticeImages(scene, trace.rows, opinionRamp(range, scene.target));
  const all = scene.agents.length === scene.count && scene.agents[0].name === null;
  /** @type {Axis} */
  const y = all
    ? { label: 'agent', range: [0.5, scene.count + 0.5], whole: true }
    : { label: 'agent', range: [-0.5, scene.agents.length - 0.5], names: scene.agents.map((agent) => agent.name || String(agent.number)) };
  return heatMap({ ...timeAxis(scene), y, ramp: opinionRamp(range, scene.target) }, trace.rows, scene.agents.map(agentName));
}

/** @type {(scene: Scene, trace: Trace) => Drawing} */
export function controlLines(scene, trace) {
  const count = trace.controls.length ? trace.controls[0].values.length : 0;
  const many = count > 6;
  const ramp = orderRamp('control', [1, scene.control_count]);
  /** @type {Series[]} */
  const series = scene.controls.slice(0, count).map(({ column, agent }, at) => ({
    label: `u${column + 1} on ${agent.name || `agent ${agent.number}`}`,
    colour: many ? ramp.colour(column + 1) : PALETTE[at],
    dash: !many && at % 2 ? '7 4' : 'none',
    points: trace.controls.map((row) => [row.tick, row.values[at]]),
    thin: many,
    unlisted: many,
  }));
  const range = padded(extent([0, ...trace.controls.flatMap((row) => extent(row.values))]));
  return lineChart({ ...timeAxis(scene), y: { label: 'control', range }, ramp: many ? ramp : undefined }, series);
}

/**
 * @param {Scene} scene
 * @param {Trace} trace
 * @param {{label: string, rows: {tick: number, rms: number, spread: number}[]} | null} other a run to compare with
 * @param {number | null} factor by which the spread should shrink in a tick
 * @returns {Drawing}
 */
export function distanceLines(scene, trace, other, factor = null) {
  /** @type {(key: Key, points: Interval[]) => Series} */
  const line = (key, points) => ({ ...key, points: points.map(([tick, error]) => [tick, Math.max(error, SMALLEST_ERROR)]) });
  const judged = scene.method === 'none' ? 'spread' : 'largest';
  const series = [
    line({ label: 'rms', colour: PALETTE[0] }, trace.rows.map((row) => [row.tick, row.rms])),
    line({ label: judged, colour: PALETTE[1], dash: '7 4' }, trace.rows.map((row) => [row.tick, row[judged]])),
    ...(other ? [line({ label: other.label, colour: '#8792a2' }, other.rows.map((row) => [row.tick, judged === 'spread' ? row.spread : row.rms]))] : []),
    line({ label: 'tolerance', colour: MUTED, dash: '2 3' }, [[0, scene.tolerance], [scene.last, scene.tolerance]]),
  ];
  const range = padded(extent(series.flatMap(({ points }) => points.map((point) => point[1]))), true);
  if (factor !== null) {
    /** @type {Interval[]} */
    const decay = trace.rows.map((row) => [row.tick, trace.rows[0].spread * factor ** row.tick]);
    series.push(line({ label: `predicted: × ${number(factor, 6)} a tick`, colour: PALETTE[2] }, decay.filter(([, spread]) => range[0] <= spread && spread <= range[1])));
  }
  return lineChart({ ...timeAxis(scene), y: { label: 'distance (log scale)', range, log: true } }, series);
}
