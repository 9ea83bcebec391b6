// The live page: asks the coordinator what is new, and draws it.
import { CONTROL_COLOUR, FAULT_COLOUR, opinionRamp } from './colour.js';
import { INK, addFigure, byId, canvas, extent, html, number, segment, svg } from './dom.js';
import { controlLines, distanceLines, networkLeftOut, opinionMap, opinionRange, strongestControl } from './figures.js';
import { NetworkView, linkStyle } from './network.js';
import { Panel } from './panel.js';

const POLL_MILLISECONDS = 70;
const CHART_MILLISECONDS = 300;
const RETRY_MILLISECONDS = 1500;
const SILENCE_MILLISECONDS = 5000;

const panel = new Panel();
/** @type {Trace} */
const trace = { rows: [], controls: [] };
/** @type {Start} */
let start;
/** @type {NetworkView} */
let view;
/** @type {{redraw: () => void}[]} */
let charts = [];
/** @type {{element: HTMLElement, redraw: () => void}} */
let network;
let [program, edition, chartsDrawn, chartsShow] = [0, 0, 0, ''];
let [flow, shownAt] = [0, 0];

/** @type {(text: string, ...shapes: SVGElement[]) => HTMLElement} */
function legendEntry(text, ...shapes) {
  const sample = canvas(26, 20);
  sample.append(...shapes);
  return html('span', {}, sample, text);
}

/** @type {() => void} */
function addFigures() {
  /** @type {(fault: Partial<Fault>) => SVGElement} */
  const link = (fault) => segment(1, 10, 25, 10, linkStyle({ cut: false, delay: 0, loss: 0, ...fault }));
  const unit = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const thinned = networkLeftOut(start.scene);
  const note = `Each circle is an agent: height and colour are its opinion, and it talks only along the lines. Click an agent to inspect it, or a line to cut it.${thinned}`;
  const room = () => Math.min(window.innerHeight - 27.5 * unit, byId('network').clientWidth);
  const about = { title: 'The network', note, height: () => Math.max(280, room()) };
  network = addFigure(byId('network'), about, (width, height) => view.draw(width, height));
  network.element.append(html('div', { class: 'legend' },
    legendEntry('agent', svg('circle', { cx: 13, cy: 10, r: 8, fill: opinionRamp([0, 1], 0).colour(0.5), stroke: INK })),
    legendEntry('control', svg('path', { d: 'M13 19L21 10H16V1H10V10H5Z', fill: CONTROL_COLOUR })),
    legendEntry('link', link({})),
    legendEntry('message, lost', link({}), svg('circle', { cx: 8, cy: 10, r: 3 }), svg('circle', { cx: 19, cy: 10, r: 3.5, fill: FAULT_COLOUR })),
    legendEntry('delayed', link({ delay: 3 })),
    legendEntry('lossy', link({ loss: 0.3 })),
    legendEntry('cut', link({ cut: true }), svg('path', { d: 'M7 4L19 16M7 16L19 4', stroke: FAULT_COLOUR, 'stroke-width': 4 })),
  ));
  const column = () => Math.min(window.innerHeight - 13.6 * unit, 1.6 * byId('charts').clientWidth);
  /** @type {(share: number) => () => number} */
  const height = (share) => () => Math.max(140, share * column());
  charts = [
    addFigure(byId('charts'), { title: 'Distance from consensus', height: height(0.39) }, (...size) => distanceLines(start.scene, trace, start.previous)(...size)),
    addFigure(byId('charts'), { title: 'Controls', height: height(0.32) }, (...size) => controlLines(start.scene, trace)(...size)),
    addFigure(byId('charts'), { title: 'Opinions over time', height: height(0.29) }, (...size) => opinionMap(start.scene, trace, opinionRange(start.scene, trace.rows))(...size)),
  ];
}

/** @type {(tone: string, title: string, headline: string) => void} */
function setBanner(tone, title, headline) {
  byId('banner').className = `verdict live ${tone}`;
  document.body.classList.toggle('offline', tone === 'lost');
  if (byId('title').textContent !== title) byId('title').textContent = title;
  byId('headline').textContent = headline;
}

/** @type {(news: News) => void} */
function showStatus({ phase, story, now, paused, processes, recoveries, last_loss: lastLoss, dead }) {
  const { count, method, ruled, target, tolerance } = start.scene;
  const agents = `${number(count)} agents in ${processes > 1 ? `${number(processes)} processes` : 'one process'}`;
  const [distance, goal] = method === 'none' ? [now.spread, 'each other'] : [now.largest, `the target ${number(target)}`];
  const scars = `${recoveries ? `; recoveries: ${recoveries}` : ''}${dead.length ? `; carrying on without ${dead.length}` : ''}`;
  if (story) setBanner(story.verdict, story.title, `${story.headline}. Control: ${(story.lines.find((line) => line[0] === 'control') || [])[1].split(';')[0]}.`);
  else if (phase === 'planning') setBanner('', 'planning', 'The coordinator is working out the controls.');
  else if (phase === 'gathering') setBanner('', 'starting', 'Agent processes are joining.');
  else if (phase === 'recovering') setBanner('diverged', 'recovering', `${lastLoss}. A new process takes its place.`);
  else setBanner('', `${distance <= tolerance ? 'they agree' : 'no agreement yet'}${paused ? ' (paused)' : ''}`, `${agents}, up to ${number(distance, 2)} from ${goal}. ${ruled ? 'They follow a rule. ' : ''}Control: ${method}${scars}.`);
}

/** @type {(news: News) => void} */
function showNews(news) {
  edition = news.edition;
  if (news.start) {
    start = news.start;
    Object.assign(trace, { rows: [], controls: [] });
  }
  trace.rows.push(...news.rows);
  trace.controls.push(...news.controls);
  start.scene.events = news.marks;
  if (news.start) panel.begin(start, opinionRange(start.scene, [trace.rows[0] || news.now]));
  view = view || new NetworkView(start.scene);
  // Room is left around the first opinions, so that the picture holds still for small disturbances.
  const [low, high] = opinionRange(start.scene, [trace.rows[0] || news.now]);
  const range = extent([low - 0.05 * (high - low), high, ...news.now.opinions]);
  flow += news.phase === 'running' && !news.paused ? Math.min(0.2, (performance.now() - shownAt) / 1000) : 0;
  shownAt = performance.now();
  view.show({ flow, opinions: news.now.opinions, controls: news.applied, range, strongest: strongestControl(trace), faults: news.faults, dead: news.dead, crashed: news.crashed, liars: news.liars, selected: panel.agent() });
  if (news.start) {
    view.scene = start.scene;
    if (charts.length) network.redraw();
    else addFigures();
  }
  const content = `${edition} ${trace.rows.length} ${news.marks.length}`;
  if (content !== chartsShow && performance.now() - chartsDrawn > CHART_MILLISECONDS) {
    charts.forEach((chart) => chart.redraw());
    [chartsShow, chartsDrawn] = [content, performance.now()];
  }
  Object.assign(byId('progress'), { max: start.scene.last, value: news.now.tick });
  byId('tick').textContent = `tick ${number(news.now.tick)} of ${number(start.scene.last)}`;
  byId('report').hidden = !news.has_report;
  showStatus(news);
}

async function poll() {
  const silence = new AbortController();
  const timer = setTimeout(() => silence.abort(), SILENCE_MILLISECONDS);
  const query = `edition=${edition}&rows=${trace.rows.length}&controls=${trace.controls.length}&agent=${panel.agent()}`;
  /** @type {News | null} */
  const news = await fetch(`state?${query}`, { signal: silence.signal }).then((response) => response.json()).catch(() => null);
  clearTimeout(timer);
  program = program || (news ? news.program : 0);
  // Another opinet on the same port has another network.
  if (news && news.program === program) showNews(news);
  else if (news) location.reload();
  else setBanner('lost', 'coordinator lost', 'It has stopped, or cannot be reached. The last state that was seen is below.');
  panel.show(news);
  setTimeout(poll, news && !document.hidden ? POLL_MILLISECONDS : RETRY_MILLISECONDS);
}

poll();
