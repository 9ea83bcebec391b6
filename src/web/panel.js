// The live page's buttons: what each sends, and when it can be used.
import { byId, html, number } from './dom.js';
import { agentName, shortName } from './figures.js';

const NOTICE_MILLISECONDS = 6000;
const token = new URLSearchParams(location.search).get('token');

/** @type {(id: string) => HTMLInputElement} */
const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @type {(count: number) => string} */
const ticks = (count) => `${number(count)} tick${count === 1 ? '' : 's'}`;

export class Panel {
  constructor() {
    /** @type {News | null} */
    this.news = null;
    /** @type {Start | null} */
    this.start = null;
    this.nudge = 1;
    /** What a liar says: a little beyond every honest opinion. */
    this.lie = 2;
    this.noticeTimer = 0;
    /** The slider that is being dragged, which the run's own value must not move. */
    this.held = '';
    /** @type {(id: string, event: string, command: () => object) => void} */
    const wire = (id, event, command) => byId(id).addEventListener(event, () => this.send(command()));
    wire('pause', 'click', () => ({ command: this.news && this.news.paused ? 'play' : 'pause' }));
    wire('step', 'click', () => ({ command: 'step' }));
    wire('speed', 'change', () => ({ command: 'speed', factor: Number(field('speed').value) }));
    wire('up', 'click', () => ({ command: 'event', nudge: { agent: this.agent(), by: this.nudge } }));
    wire('down', 'click', () => ({ command: 'event', nudge: { agent: this.agent(), by: -this.nudge } }));
    wire('kill', 'click', () => ({ command: 'kill', agent: this.agent() }));
    wire('lie', 'click', () => ({ command: 'event', lie: { agent: this.agent(), says: this.lie } }));
    wire('crash', 'click', () => ({ command: 'event', [this.isCrashed() ? 'revive' : 'crash']: this.agent() }));
    wire('split', 'click', () => ({ command: 'event', ...(this.isSplit() ? { heal: 'all' } : { partition: this.side() }) }));
    wire('cut', 'click', () => this.toggle());
    wire('delay', 'change', () => ({ command: 'event', links: { delay: field('delay').valueAsNumber } }));
    wire('loss', 'change', () => ({ command: 'event', links: { loss: field('loss').valueAsNumber / 100 } }));
    wire('restart', 'click', () => ({ command: 'restart', method: field('method').value, keep_events: field('keep').checked, rule: field('rule').value || undefined }));
    // Rules are compared on the same faults, and cannot be planned for.
    byId('rule').addEventListener('change', () => {
      if (!field('rule').value) return;
      field('keep').checked = true;
      if (field('rule').value !== 'averaging') field('method').value = 'none';
    });
    for (const id of ['delay', 'loss']) byId(id).addEventListener('input', () => { this.held = id; });
    byId('network').addEventListener('click', (event) => this.clicked(/** @type {Element} */ (event.target)));
    document.addEventListener('keydown', (event) => {
      const button = { ' ': 'pause', ArrowRight: 'step' }[event.key];
      if (!button || event.target !== document.body) return;
      event.preventDefault();
      byId(button).click();
    });
  }

  /** @returns {number} the selected agent's number */
  agent() {
    return Number(field('agent').value);
  }

  /** @returns {boolean} whether the selected agent has crashed */
  isCrashed() {
    const { news, start } = this;
    return Boolean(news && start && news.crashed.some((at) => start.scene.agents[at].number === this.agent()));
  }

  /** @returns {boolean} whether any link is cut */
  isSplit() {
    return Boolean(this.news && this.news.faults.some((fault) => fault.cut));
  }

  /** @returns {string} the agents up to the selected one, which leave at least the last on the other side */
  side() {
    return `1..${Math.min(this.agent(), this.start ? this.start.scene.count - 1 : 1)}`;
  }

  /** @returns {object} the command that cuts the selected link, or heals it if it is cut */
  toggle() {
    if (!this.news || !this.start) return {};
    const at = Number(field('link').value);
    return { command: 'event', [this.news.faults[at].cut ? 'heal' : 'cut']: this.start.scene.lines[at].link };
  }

  /** @param {Element} target */
  clicked(target) {
    const [agent, link] = ['agent', 'link'].map((kind) => (target.closest(`[data-${kind}]`) || target).getAttribute(`data-${kind}`));
    if (agent) field('agent').value = agent;
    if (link && this.start) {
      field('link').value = String(this.start.scene.lines.findIndex((line) => line.link.join('-') === link));
      byId('cut').click();
    }
  }

  /** @param {object} command */
  async send(command) {
    const request = { method: 'POST', headers: { Authorization: `Bearer ${token}` }, body: JSON.stringify(command) };
    const refusal = await fetch('command', request).then((response) => response.text(), () => 'the coordinator did not answer');
    setTimeout(() => { this.held = ''; }, 700);
    if (refusal) this.say(refusal);
  }

  /** @param {string} text */
  say(text) {
    Object.assign(byId('notice'), { textContent: text, hidden: false });
    clearTimeout(this.noticeTimer);
    this.noticeTimer = window.setTimeout(() => { byId('notice').hidden = true; }, NOTICE_MILLISECONDS);
  }

  /**
   * Fills the lists for a new run.
   * @param {Start} start
   * @param {Interval} range of the initial opinions
   */
  begin(start, range) {
    const { agents, lines, method } = start.scene;
    const fresh = !this.start;
    this.start = start;
    this.nudge = Number((range[1] - range[0]).toPrecision(1));
    this.lie = Number((range[1] + this.nudge).toPrecision(2));
    field('method').value = method;
    if (!fresh) return;
    byId('method').querySelectorAll('[value=file]').forEach((option) => option.toggleAttribute('hidden', method !== 'file'));
    byId('agent').append(...agents.map((agent) => html('option', { value: agent.number }, agent.name === null ? String(agent.number) : agentName(agent))));
    byId('rule').append(...['averaging', ...start.abilities.rules].map((rule) => html('option', { value: rule }, rule)));
    byId('link').append(...lines.map((line, at) => html('option', { value: at }, line.link.map((agent) => shortName(start.scene, agent)).join('–'))));
    field('agent').value = String(agents[Math.floor(agents.length / 2)].number);
    field('link').value = String(Math.floor(lines.length / 3));
    if (!token) this.say('This page can only watch. To steer the run, open the whole address that opinet printed.');
  }

  /** @param {News | null} news absent if the coordinator is lost */
  show(news) {
    this.news = news;
    const abilities = news && token && this.start ? this.start.abilities : null;
    const run = Boolean(abilities && news && news.phase === 'running');
    /** @type {Record<string, boolean | null>} */
    const usable = { run, speed: abilities && run && abilities.speed, kill: abilities && run && abilities.kill, restart: abilities && abilities.restart };
    document.querySelectorAll('[data-needs]').forEach((control) => control.toggleAttribute('disabled', !usable[control.getAttribute('data-needs') || '']));
    if (!news) return;
    byId('pause').textContent = news.paused ? 'Play' : 'Pause';
    byId('cut').textContent = (news.faults[Number(field('link').value)] || {}).cut ? 'Heal' : 'Cut';
    byId('crash').textContent = this.isCrashed() ? 'Revive' : 'Crash';
    byId('split').textContent = this.isSplit() ? 'Heal all' : 'Split';
    if (document.activeElement !== byId('speed')) field('speed').value = String(news.speed);
    const [delay, loss] = [Math.max(0, ...news.faults.map((fault) => fault.delay)), Math.max(0, ...news.faults.map((fault) => 100 * fault.loss))];
    if (this.held !== 'delay') field('delay').value = String(delay);
    if (this.held !== 'loss') field('loss').value = String(loss);
    byId('delay-value').textContent = ticks(this.held === 'delay' ? field('delay').valueAsNumber : delay);
    byId('loss-value').textContent = `${number(this.held === 'loss' ? field('loss').valueAsNumber : loss)}%`;
    if (!news.selected) return;
    const { process, neighbours, variables } = news.selected;
    const home = process ? `process ${process.pid} at ${process.address}${process.alive ? '' : ', dead'}${process.agents > 1 ? `, one of ${number(process.agents)} there` : ''}` : 'no process of its own';
    const heard = neighbours.map(([neighbour, age]) => `${this.start ? shortName(this.start.scene, neighbour) : neighbour} (${ticks(age)} old)`).join(', ');
    const state = variables.map(([name, value]) => `${name} = ${value}`).join(', ');
    byId('details').textContent = `${news.phase === 'finished' ? 'its work is done' : home}\nhears ${heard || 'no one'}${state && `\n${state}`}`;
  }
}
