// Opinions over agents and time as a surface, painted back to front so that it needs no WebGL.
import { drawRamp, roundValues } from './axes.js';
import { opinionRamp } from './colour.js';
import { MUTED, brief, canvas, label, number, segment, svg } from './dom.js';

const MESH = 46;

/**
 * At most `MESH` of `items`, with both ends.
 * @template T
 * @param {T[]} items
 * @returns {T[]}
 */
function meshOf(items) {
  const count = Math.min(items.length, MESH);
  return Array.from({ length: count }, (_, step) => items[Math.round((step * (items.length - 1)) / Math.max(1, count - 1))]);
}

/** @type {(scene: Scene, trace: Trace, range: Interval) => Drawing} */
export function surface(scene, trace, [low, high]) {
  return (width, height) => {
    const root = canvas(width, height);
    const ramp = opinionRamp([low, high], scene.target);
    const narrow = width < 450;
    const [across, rise] = [width - (narrow ? 110 : 190), height - 50];
    /** @type {(tick: number, agent: number, opinion: number) => Interval} */
    const project = (tick, agent, opinion) => {
      const [time, place] = [tick / scene.last, (agent - 1) / (scene.count - 1)];
      const level = (opinion - low) / (high - low);
      return [62 + across * (0.6 * time + 0.4 * place), 8 + rise * (0.79 + 0.21 * time - 0.24 * place - 0.55 * level)];
    };
    /** @type {(from: Interval, to: Interval, stroke: string) => void} */
    const rule = (from, to, stroke) => root.append(segment(...from, ...to, { stroke }));
    /** @type {(at: Interval, dx: number, dy: number, text: string, anchor: string) => void} */
    const grade = ([x, y], dx, dy, text, anchor) => root.append(label(x + dx, y + dy, text, { 'text-anchor': anchor, fill: MUTED }));

    for (const level of roundValues([low, high], 4)) {
      rule(project(0, 1, level), project(0, scene.count, level), '#d9dee5');
      rule(project(0, scene.count, level), project(scene.last, scene.count, level), '#d9dee5');
      grade(project(0, 1, level), -6, 4, brief(level), 'end');
    }
    roundValues([0, scene.last], Math.max(2.5, across / 130), true).slice(1).forEach((tick) => grade(project(tick, 1, low), -4, 15, number(tick), 'end'));
    roundValues([1, scene.count], Math.max(2.5, across / 130), true).forEach((agent) => grade(project(scene.last, agent, low), 6, 13, number(agent), 'start'));
    rule(project(0, 1, low), project(0, 1, high), MUTED);
    rule(project(0, 1, low), project(scene.last, 1, low), MUTED);
    rule(project(scene.last, 1, low), project(scene.last, scene.count, low), MUTED);

    // Rows may be unevenly spaced, so take those nearest to even times.
    const wanted = meshOf(Array.from({ length: 1000 }, (_, step) => (step * scene.last) / 999));
    const rows = [...new Set(wanted.map((tick) => trace.rows.find((row) => row.tick >= tick) || trace.rows[trace.rows.length - 1]))];
    const agents = meshOf(scene.agents.map((_, at) => at));
    for (let place = agents.length - 1; place > 0; place -= 1) {
      for (let time = 1; time < rows.length; time += 1) {
        const corners = [[time - 1, place - 1], [time, place - 1], [time, place], [time - 1, place]].map(([t, p]) => ({ row: rows[t], at: agents[p] }));
        const points = corners.map(({ row, at }) => project(row.tick, scene.agents[at].number, row.opinions[at]).map((pixel) => pixel.toFixed(1)));
        const fill = ramp.colour(corners.reduce((sum, { row, at }) => sum + row.opinions[at] / 4, 0));
        root.append(svg('polygon', { points: points.join(' '), fill, stroke: '#1b2430', 'stroke-opacity': 0.25, 'stroke-width': 0.4 }));
      }
    }
    const [time, place, level] = [project(0.4 * scene.last, 1, low), project(scene.last, (scene.count + 1) / 2, low), project(0, 1, (low + high) / 2)];
    root.append(label(time[0] - 20, time[1] + 38, 'tick'), label(place[0] + 44, place[1] + 34, 'agent'));
    root.append(label(0, 0, 'opinion', { transform: `translate(13 ${level[1]}) rotate(-90)` }));
    if (!narrow) drawRamp(root, ramp, width - 68, [10, 0.55 * height]);
    return root;
  };
}
