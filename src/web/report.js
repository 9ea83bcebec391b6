// The report on one run.
import { barChart } from './charts.js';
import { PALETTE } from './colour.js';
import { addFigure, byId, html, number, pageData } from './dom.js';
import { agentsLeftOut, controlLines, controlsLeftOut, distanceLines, isLattice, networkLeftOut, opinionLines, opinionMap, opinionRange, shortName, strongestControl } from './figures.js';
import { NetworkView } from './network.js';
import { surface } from './surface.js';

/** @type {ReportData} */
const data = pageData();
const figures = byId('figures');
const deaths = data.lost.map(({ tick, agent }) => ({ tick, label: `agent ${agent} lost` }));
const agreement = data.consensus_tick === null ? [] : [{ tick: data.consensus_tick, label: 'consensus' }];
const { run, free } = data;
const scene = { ...data.scene, events: [...data.scene.events, ...deaths] };
const thinned = agentsLeftOut(scene);

function addNetwork() {
  const view = new NetworkView(scene);
  const [range, strongest] = [opinionRange(scene, run.rows), strongestControl(run)];
  const slider = /** @type {HTMLInputElement} */ (html('input', { type: 'range', min: 0, max: run.rows.length - 1, value: 0, 'aria-label': 'tick' }));
  const caption = html('output');
  const show = () => {
    const { tick, opinions } = run.rows[slider.valueAsNumber];
    const applied = run.controls.find((row) => row.tick >= tick);
    caption.textContent = `tick ${number(tick)}`;
    view.show({ opinions, controls: applied ? applied.values : [], range, strongest });
  };
  show();
  slider.addEventListener('input', show);
  const note = `Height and colour are the opinion${scene.control_count ? ', and arrows the controls' : ''}. The slider moves through the run.${networkLeftOut(scene)}`;
  const { element } = addFigure(figures, { title: 'The network', note, wide: true, height: () => 500 }, (width, height) => view.draw(width, height));
  element.append(html('div', { class: 'slider' }, slider, caption));
}

function addOpinions() {
  const own = opinionRange(scene, run.rows);
  const both = opinionRange(scene, [...run.rows, ...(free ? free.rows : [])]);
  // One scale makes the two easy to compare, unless one would flatten the other.
  const shared = both[1] - both[0] < 20 * (own[1] - own[0]);
  const sides = [{ name: free ? 'with control' : 'without control', trace: run, range: shared ? both : own }];
  if (free) sides.unshift({ name: 'without control', trace: free, range: shared ? both : opinionRange(scene, free.rows) });
  for (const { name, trace, range } of scene.shape === 'chain' ? sides : []) {
    addFigure(figures, { title: `Opinions ${name}`, note: `Height and colour are the opinion.${thinned}`, height: () => 340 }, surface(scene, trace, range));
  }
  for (const { name, trace, range } of sides) {
    addFigure(figures, { title: `Each agent ${name}`, note: `A line for each agent.${thinned}`, height: () => (free || scene.shape !== 'chain' ? 300 : 340) }, opinionLines(scene, trace, range));
  }
  addFigure(figures, { title: isLattice(scene) ? 'The lattice over time' : 'Heat map', note: `Pale is the target, ${number(scene.target)}.${thinned}` }, opinionMap(scene, run, own));
}

function addLinks() {
  const uses = data.ages.reduce((sum, count) => sum + count, 0);
  if (data.ages.length > 1) {
    // A cut makes a long, thin tail, which is gathered in the last bar.
    const last = Math.min(data.ages.length - 1, Math.max(40, 2 * data.ages.indexOf(Math.max(...data.ages.slice(0, 1023)))));
    const counts = [...data.ages.slice(0, last), data.ages.slice(last).reduce((sum, count) => sum + count)];
    const names = counts.map((_, age) => (age === last && data.ages.length > last + 1 ? `${age}+` : String(age)));
    const bars = counts.map((count, age) => ({ value: (100 * count) / uses, colour: PALETTE[0], about: `age ${names[age]}: ${number(count)} uses` }));
    const note = `How old a neighbour's opinion was when an agent used it.${names[last].endsWith('+') ? ` The last bar is ${last} or more.` : ''}`;
    addFigure(figures, { title: 'Ages of the values used', note }, linkBars('age (ticks)', 'share of uses (%)', names, bars));
  }
  const names = data.traffic.map((link) => `${shortName(scene, link.from)}→${shortName(scene, link.to)}`);
  const note = data.traffic.length === 400 ? 'The 400 directions that fared worst.' : 'A bar for each direction of each link.';
  /** @type {(title: string, axis: string, measure: (link: Traffic) => number) => void} */
  const addPerLink = (title, axis, measure) => {
    const bars = data.traffic.map((link, at) => ({ value: measure(link), colour: PALETTE[Number(link.from > link.to)], about: `${names[at]}: ${number(measure(link))}` }));
    const keys = [{ label: 'to the higher number', colour: PALETTE[0] }, { label: 'to the lower', colour: PALETTE[1] }];
    if (bars.some((bar) => bar.value > 0)) addFigure(figures, { title, note }, linkBars('link', axis, names, bars, keys));
  };
  addPerLink('Losses per link', 'messages lost (%)', (link) => (100 * link.lost) / link.sent);
  addPerLink('Mean age per link', 'mean age (ticks)', (link) => link.mean_age);
}

/** @type {(across: string, up: string, names: string[], bars: {value: number, colour: string, about: string}[], keys?: Key[]) => Drawing} */
function linkBars(across, up, names, bars, keys = []) {
  const highest = Math.max(...bars.map((bar) => bar.value));
  return barChart({ x: { label: across, range: [0, 1], names }, y: { label: up, range: [0, 1.05 * highest] }, keys }, bars);
}

if (scene.shape !== 'chain' && run.rows.length) addNetwork();
if (run.rows.length) addOpinions();
if (scene.control_count) addFigure(figures, { title: 'Controls', note: `As they were applied.${controlsLeftOut(scene)}` }, controlLines(scene, run));
addFigure(
  figures,
  { title: 'Distance from consensus', note: 'Errors are measured from the target, over the honest, running agents.', wide: scene.control_count > 0 },
  distanceLines({ ...scene, events: [...scene.events, ...agreement] }, run, free && { label: 'rms without control', rows: free.rows }, data.factor),
);
addLinks();
