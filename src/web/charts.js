// The kinds of chart: lines, bars and heat maps.
import { frame } from './axes.js';
import { label, number, onHover, segment, svg } from './dom.js';

/**
 * @param {Chart} chart
 * @param {Series[]} series
 * @param {(Key & {points: [number, number, number][], apart: boolean})[]} bands from a low to a high value: shaded, or as a bar for each point
 * @returns {Drawing}
 */
export function lineChart(chart, series, bands = []) {
  return (width, height) => {
    const { root, area, x, y, top } = frame({ keys: series.filter((line) => !line.unlisted), ...chart }, width, height);
    /** @type {(points: number[][]) => string} */
    const path = (points) => points.map(([a, b]) => `${x(a).toFixed(1)},${y(b).toFixed(1)}`).join(' ');
    for (const { at, colour, count } of chart.crosses || []) {
      area.append(label(x(at), top + 11, count > 1 ? `×${count}` : '×', { fill: colour, 'font-weight': 700, 'font-size': 16, class: 'diverged' }));
    }
    for (const { points, colour } of bands.filter((band) => band.apart)) {
      points.forEach(([at, low, high]) => area.append(segment(x(at), y(low), x(at), y(high), { stroke: colour, 'stroke-width': 2, class: 'interval' })));
    }
    for (const { points, colour } of bands.filter((band) => !band.apart)) {
      const outline = [...points, ...points.map(([at, , high]) => [at, high]).reverse()];
      area.append(svg('polygon', { points: path(outline), fill: colour, stroke: colour, 'stroke-width': 3, 'stroke-linejoin': 'round', opacity: 0.22 }));
    }
    for (const { points, colour, dash, thin, dots, apart } of series) {
      const style = { stroke: colour, 'stroke-width': thin ? 1.1 : 2.2, 'stroke-dasharray': dash || 'none', 'stroke-linejoin': 'round' };
      if (!apart) area.append(svg('polyline', { points: path(points), fill: 'none', ...style }));
      if (dots) points.forEach(([a, b]) => area.append(svg('circle', { cx: x(a), cy: y(b), r: 3.5, fill: colour })));
    }
    onHover(root, (left, down) => {
      let [nearest, text] = [30, ''];
      for (const line of series) {
        for (const [a, b] of line.points) {
          const distance = Math.hypot(x(a) - left, y(b) - down);
          if (distance < nearest) [nearest, text] = [distance, `${line.label}\n${chart.x.label} ${chart.x.names ? chart.x.names[Math.round(a)] : number(a, 6)}: ${number(b, 5)}`];
        }
      }
      return text;
    });
    return root;
  };
}

/**
 * Bars at 0, 1, 2, …
 * @param {Chart} chart
 * @param {{value: number, colour: string, about: string}[]} bars
 * @returns {Drawing}
 */
export function barChart(chart, bars) {
  return (width, height) => {
    const { root, area, x, y, bottom } = frame({ ...chart, x: { ...chart.x, range: [-0.6, bars.length - 0.4], whole: true } }, width, height);
    bars.forEach(({ value, colour, about }, at) => {
      const box = { x: x(at - 0.42), y: y(value), width: Math.max(1, x(at + 0.42) - x(at - 0.42)), height: bottom - y(value) };
      area.append(svg('rect', { ...box, fill: colour }, svg('title', {}, about)));
    });
    return root;
  };
}

/**
 * A table of coloured cells, at whole x and y. A cell without a value is grey.
 * @param {Chart & {ramp: Ramp}} chart
 * @param {{place: Interval, value: number | null, mark: string, about: string}[]} cells
 * @returns {Drawing}
 */
export function cellMap(chart, cells) {
  return (width, height) => {
    const { root, area, x, y } = frame(chart, width, height);
    for (const { place: [across, up], value, mark, about } of cells) {
      const box = { x: x(across - 0.5), y: y(up + 0.5), width: x(across + 0.5) - x(across - 0.5) + 0.5, height: y(up - 0.5) - y(up + 0.5) + 0.5 };
      area.append(svg('rect', { ...box, fill: value === null ? '#e6e9ee' : chart.ramp.colour(value), class: 'cell' }, svg('title', {}, about)));
      if (mark) area.append(label(x(across), y(up) + 5, mark, { 'font-weight': 700, 'font-size': 16, class: 'diverged', stroke: '#fff', 'stroke-width': 2, 'paint-order': 'stroke', 'pointer-events': 'none' }));
    }
    return root;
  };
}

/**
 * A column of coloured cells for each row of a trace, the first agent lowest.
 * @param {Chart & {ramp: Ramp}} chart
 * @param {Row[]} rows
 * @param {string[]} names of the agents
 * @returns {Drawing}
 */
export function heatMap(chart, rows, names) {
  return (width, height) => {
    const { root, area, x, left, top, bottom } = frame(chart, width, height);
    if (!rows.length) return root;
    const picture = document.createElement('canvas');
    picture.width = Math.max(1, Math.round(x(rows[rows.length - 1].tick) - left));
    picture.height = names.length;
    const pen = /** @type {CanvasRenderingContext2D} */ (picture.getContext('2d', { willReadFrequently: true }));
    // Each row reaches halfway to its neighbours.
    const edges = [0, ...rows.map((row, at) => Math.round(x((row.tick + (rows[at + 1] || row).tick) / 2) - left))];
    rows.forEach((row, at) => edges[at + 1] > edges[at] && row.opinions.forEach((opinion, agent) => {
      pen.fillStyle = chart.ramp.colour(opinion);
      pen.fillRect(edges[at], names.length - 1 - agent, edges[at + 1] - edges[at], 1);
    }));
    const box = { x: left, y: top, width: picture.width, height: bottom - top };
    area.append(svg('image', { ...box, href: picture.toDataURL(), preserveAspectRatio: 'none', style: 'image-rendering: pixelated' }));
    onHover(root, (across, down) => {
      const row = across < left ? undefined : rows[edges.findIndex((edge) => edge > across - left) - 1];
      const agent = Math.floor((names.length * (bottom - down)) / (bottom - top));
      return row && agent in names ? `${names[agent]}\ntick ${number(row.tick)}: ${number(row.opinions[agent], 5)}` : '';
    });
    return root;
  };
}
