// Where each agent stands on the ground, as a point in the unit square.
import { extent } from './dom.js';

const ROUNDS = 250;

/**
 * Fruchterman and Reingold's springs, from a fixed start so that a network always looks the same.
 * @param {Scene} scene
 * @returns {Interval[]}
 */
function springs({ agents, lines }) {
  const spacing = 1 / Math.sqrt(agents.length);
  const points = agents.map((_, at) => /** @type {Interval} */ ([Math.cos, Math.sin].map((wave) => (0.4 + 0.1 * Math.sin(at * at)) * wave((6.283 * at) / agents.length))));
  for (let round = ROUNDS; round > 0; round -= 1) {
    // A pull to the centre keeps separate components in view.
    const forces = points.map(([x, y]) => [-x * 0.6, -y * 0.6]);
    /** @type {(a: number, b: number, strength: (distance: number) => number) => void} */
    const push = (a, b, strength) => {
      const [dx, dy] = [points[a][0] - points[b][0], points[a][1] - points[b][1]];
      const distance = Math.sqrt(dx * dx + dy * dy) + 1e-9;
      const factor = strength(distance) / distance;
      forces[a][0] += dx * factor;
      forces[a][1] += dy * factor;
      forces[b][0] -= dx * factor;
      forces[b][1] -= dy * factor;
    };
    points.forEach((_, a) => {
      for (let b = 0; b < a; b += 1) push(a, b, (distance) => (spacing * spacing) / distance);
    });
    lines.forEach(({ ends }) => push(ends[0], ends[1], (distance) => (-0.3 * distance * distance) / spacing));
    forces.forEach(([x, y], at) => {
      const step = Math.min(1, (0.15 * round) / ROUNDS / (Math.hypot(x, y) + 1e-9));
      points[at] = [points[at][0] + x * step, points[at][1] + y * step];
    });
  }
  const [across, down] = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
  /** @type {(value: number, range: Interval) => number} */
  const fit = (value, [low, high]) => (high - low > 1e-6 ? (value - low) / (high - low) : 0.5);
  return points.map(([x, y]) => [fit(x, across), fit(y, down)]);
}

/**
 * The points, and the share of the drawing's height that is left for opinions.
 * @param {Scene} scene
 * @returns {{points: Interval[], lift: number}}
 */
export function layOut(scene) {
  const { agents, columns } = scene;
  const rows = agents.length / columns;
  if (scene.shape === 'graph') return { points: springs(scene), lift: 0.13 };
  if (scene.shape === 'ring') {
    const angles = agents.map((_, at) => (2 * Math.PI * at) / agents.length);
    return { points: angles.map((angle) => [0.5 - 0.5 * Math.cos(angle), 0.5 + 0.5 * Math.sin(angle)]), lift: 0.25 };
  }
  if (rows === 1 || columns === 1) return { points: agents.map((_, at) => [at / (agents.length - 1), 0]), lift: 1 };
  /** @type {(at: number) => Interval} */
  const slanted = (at) => {
    const depth = Math.floor(at / columns) / (rows - 1);
    return [(0.78 * (at % columns)) / (columns - 1) + 0.22 * (1 - depth), depth];
  };
  return { points: agents.map((_, at) => slanted(at)), lift: 0.18 };
}
