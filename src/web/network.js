// The network: each agent's opinion as height and colour, controls as arrows, and links by their faults.
import { drawRamp, roundValues } from './axes.js';
import { CONTROL_COLOUR, FAULT_COLOUR, opinionRamp } from './colour.js';
import { INK, MUTED, abridge, canvas, clamp, label, number, segment, svg } from './dom.js';
import { agentName, shortName } from './figures.js';
import { layOut } from './layout.js';
import { dots } from './messages.js';

const LONGEST_ARROW = 46;
const MOST_ANIMATED = 200;
const LINK_COLOUR = '#7a8594';
const DELAY_COLOUR = '#8b5fbf';

/** @type {(element: Element, attributes: Attributes) => void} */
const change = (element, attributes) => Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));

/** @type {(fault: Fault) => Attributes} */
export function linkStyle({ cut, delay, loss }) {
  if (cut) return { stroke: FAULT_COLOUR, 'stroke-width': 1.5, 'stroke-dasharray': '1 4' };
  const width = delay > 0 ? 2.5 + Math.min(4, Math.log2(1 + delay)) : 2;
  return { stroke: delay > 0 ? DELAY_COLOUR : LINK_COLOUR, 'stroke-width': width, 'stroke-dasharray': loss > 0 ? `4 ${2 + 5 * loss}` : 'none' };
}

/**
 * An arrow that pushes on the point (x, y), from below if `length` is positive.
 * @type {(x: number, y: number, gap: number, length: number) => string}
 */
function arrowPath(x, y, gap, length) {
  const [side, head] = [length > 0 ? 1 : -1, Math.min(10, Math.abs(length))];
  const [tip, neck, tail] = [gap, gap + head, gap + Math.abs(length)].map((distance) => y + side * distance);
  return `M${x} ${tip}L${x + 0.8 * head} ${neck}H${x + 0.3 * head}V${tail}H${x - 0.3 * head}V${neck}H${x - 0.8 * head}Z`;
}

/** A drawing that is built once for each size, and then only moved, so that clicks and focus hold. */
export class NetworkView {
  /** @param {Scene} scene */
  constructor(scene) {
    this.scene = scene;
    this.layout = layOut(scene);
    /** @type {Moment | null} */
    this.moment = null;
    /** @type {(moment: Moment) => void} */
    this.move = () => {};
  }

  /** @param {Moment} moment */
  show(moment) {
    this.moment = moment;
    this.move(moment);
  }

  /** @type {Drawing} */
  draw(width, height) {
    const { scene, layout: { points, lift } } = this;
    const [root, flat] = [canvas(width, height), lift === 1];
    const named = !flat && scene.shape !== 'grid' && points.length <= 60;
    const margin = named ? 6.5 * Math.max(...scene.agents.map((agent) => Math.min(14, (agent.name || '').length))) : 0;
    const [left, right, top, bottom] = [flat ? 84 : 48, width - (flat ? 40 : Math.max(135, 90 + margin)), flat ? 58 : 40, height - (flat ? 62 : 34)];
    const rise = lift * (bottom - top);
    const room = flat ? (right - left) / points.length : Math.sqrt(((right - left) * (bottom - top - rise)) / points.length) / 1.7;
    const radius = clamp(0.33 * room, 2.5, 12);
    const guides = svg('g');
    const stems = points.map(() => svg('line', { stroke: '#c9cfd8' }));
    const links = scene.lines.map(({ link }) => {
      const parts = { line: svg('line'), mark: svg('path', { fill: 'none' }), grip: svg('line', { stroke: 'transparent', 'stroke-width': 18 }) };
      return { ...parts, group: svg('g', { 'data-link': link.join('-') }, parts.line, parts.mark, parts.grip, svg('title', {}, `link ${link.map((agent) => shortName(scene, agent)).join('–')}`)) };
    });
    const arrows = scene.controls.map(({ column, agent: { number: agent } }) => ({
      // On a chain, the nearest drawn agent stands in for one that is left out.
      drawn: flat || scene.agents.some((other) => other.number === agent),
      on: scene.agents.reduce((best, other, place) => (Math.abs(other.number - agent) < Math.abs(scene.agents[best].number - agent) ? place : best), 0),
      shape: svg('path', { fill: CONTROL_COLOUR, class: 'control' }),
      text: label(0, 0, scene.control_count <= 6 ? `u${column + 1}` : '', { fill: CONTROL_COLOUR, 'font-weight': 700, 'font-size': 16 }),
    }));
    const nodes = scene.agents.map((agent) => svg('circle', { r: radius, 'data-agent': agent.number }, svg('title', {}, agentName(agent))));
    const names = named ? scene.agents.map((agent) => label(0, 0, abridge(agent.name || String(agent.number), 14), { 'font-size': 11, 'text-anchor': 'start', stroke: '#fff', 'stroke-width': 3, 'paint-order': 'stroke' })) : [];
    const faulty = svg('g');
    const overlay = svg('g', { 'pointer-events': 'none' }, ...arrows.flatMap((arrow) => (arrow.drawn ? [arrow.shape, arrow.text] : [])), ...names, faulty);
    const travelling = [INK, FAULT_COLOUR].map((stroke, lost) => svg('path', { stroke, 'stroke-width': 5 + 3 * lost, 'stroke-linecap': 'round', 'pointer-events': 'none', class: 'messages' }));
    root.append(guides, ...stems, ...links.map((link) => link.group), ...travelling, ...nodes, overlay);

    let guided = '';
    this.move = ({ opinions, controls, range, strongest, faults = [], dead = [], crashed = [], liars = [], selected = 0, flow = 0 }) => {
      const ramp = opinionRamp(range, scene.target);
      /** @type {(at: number, opinion: number) => Interval} */
      const place = (at, opinion) => [
        left + (right - left) * points[at][0],
        top + (bottom - top - rise) * points[at][1] + (rise * (range[1] - clamp(opinion, ...range))) / (range[1] - range[0]),
      ];
      if (guided !== String(range)) {
        guided = String(range);
        guides.replaceChildren();
        if (flat) this.drawAxes(guides, place, range, [left - 26, right + 26, height]);
        else drawRamp(guides, ramp, width - 70, [top, top + 0.5 * (bottom - top)]);
      }
      const places = opinions.map((opinion, at) => place(at, opinion));
      places.forEach(([x, y], at) => {
        const [agent, ground] = [scene.agents[at].number, place(at, scene.target)[1]];
        const [isDead, steered] = [dead.includes(at), scene.steered.includes(at) || arrows.some((arrow) => arrow.drawn && arrow.on === at)];
        const outline = agent === selected ? { stroke: INK, 'stroke-width': 4 } : { stroke: steered ? CONTROL_COLOUR : INK, 'stroke-width': steered ? 2.5 : 1 };
        change(stems[at], { x1: x, y1: y, x2: x, y2: ground });
        change(nodes[at], { cx: x, cy: y, fill: isDead ? '#fff' : ramp.colour(opinions[at]), ...outline, class: isDead ? 'dead' : '', 'stroke-dasharray': 'none' });
        if (isDead) change(nodes[at], { stroke: FAULT_COLOUR, 'stroke-width': 4, 'stroke-dasharray': '3 2' });
        if (named) change(names[at], { x: x + radius + 2, y: y + 4 });
      });
      /** @type {(text: string) => (at: number) => SVGElement} */
      const tag = (text) => (at) => label(places[at][0], places[at][1] - radius - 6, text, { fill: FAULT_COLOUR, 'font-weight': 700, class: text });
      faulty.replaceChildren(...crashed.map(tag('crashed')), ...liars.filter((at) => !crashed.includes(at)).map(tag('liar')));
      scene.lines.forEach(({ ends, one_way: oneWay }, at) => {
        const [[x1, y1], [x2, y2]] = ends.map((end) => places[end]);
        const fault = faults[at] || { cut: false, delay: 0, loss: 0 };
        const transform = `translate(${(x1 + x2) / 2} ${(y1 + y2) / 2}) rotate(${fault.cut ? 0 : (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI})`;
        const cross = { d: 'M-7-7L7 7M-7 7L7-7', stroke: FAULT_COLOUR, 'stroke-width': 4 };
        change(links[at].line, { x1, y1, x2, y2, ...linkStyle(fault), opacity: scene.lines.length > 150 ? 0.55 : 1 });
        change(links[at].grip, { x1, y1, x2, y2 });
        change(links[at].mark, { transform, ...(fault.cut ? cross : { d: oneWay ? 'M-4-4L3 0L-4 4' : '', stroke: LINK_COLOUR, 'stroke-width': 2 }) });
        change(links[at].group, { class: fault.cut ? 'cut' : '' });
      });
      const moving = scene.lines.filter(() => flow > 0 && faults.length <= MOST_ANIMATED).flatMap(({ ends, one_way: oneWay }, at) =>
        [ends, [ends[1], ends[0]]].filter(([from], back) => !(oneWay && back) && !crashed.includes(from) && !dead.includes(from))
          .map((way) => dots(way.map((end) => places[end]), faults[at], flow, 2 * at + Number(way !== ends))));
      travelling.forEach((path, lost) => change(path, { d: moving.map((paths) => paths[lost]).join('') }));
      arrows.forEach(({ on, shape, text }, at) => {
        const [[x, y], push] = [places[on], controls[at] || 0];
        const length = Math.sign(push) * (flat ? 1 : 0.6) * LONGEST_ARROW * Math.sqrt(Math.min(1, Math.abs(push) / (strongest || 1)));
        change(shape, { d: arrowPath(x, y, radius + 2, length) });
        change(text, flat ? { x: x + (x < width / 2 ? 22 : -22), y: y + (length > 0 ? 44 : -32) } : { x: x - radius - 12, y: y - radius - 2 });
      });
    };
    if (this.moment) this.move(this.moment);
    return root;
  }

  /**
   * The axes of a chain, whose height can be read as a number.
   * @param {SVGElement} guides
   * @param {(at: number, opinion: number) => Interval} place
   * @param {Interval} range
   * @param {number[]} bounds the left, the right and the height
   */
  drawAxes(guides, place, range, [left, right, height]) {
    const { agents, target, count } = this.scene;
    for (const level of roundValues(range, 4)) {
      const y = place(0, level)[1];
      guides.append(segment(left, y, right, y, { stroke: '#e6e9ee' }), label(left - 6, y + 4, number(level), { 'text-anchor': 'end', fill: MUTED }));
    }
    const [[first, goal], [last]] = [place(0, target), place(agents.length - 1, target)];
    guides.append(segment(left, goal, right, goal, { stroke: INK, 'stroke-dasharray': '6 4' }), label((first + last) / 2, goal + 17, 'target', { fill: MUTED }));
    for (const agent of roundValues([1, count], (right - left) / 90, true)) {
      guides.append(label(first + ((last - first) * (agent - 1)) / (count - 1), height - 22, number(agent), { fill: MUTED }));
    }
    guides.append(label((first + last) / 2, height - 5, 'agent'), label(0, 0, 'opinion', { transform: `translate(13 ${height / 2}) rotate(-90)` }));
  }
}
