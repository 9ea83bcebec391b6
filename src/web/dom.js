// Elements, numbers and figures. Text only ever enters a page as text.

export const INK = '#1b2430';
export const MUTED = '#556070';
export const FONT_SIZE = 13;

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 * @returns {E}
 */
function fill(element, attributes, children) {
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));
  element.append(...children);
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: (Node | string)[]) => HTMLElement} */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Attributes, ...children: (Node | string)[]) => SVGElement} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {() => any} */
export const pageData = () => JSON.parse(byId('data').textContent || '');

/** @type {(width: number, height: number) => SVGElement} */
export const canvas = (width, height) =>
  svg('svg', { width, height, viewBox: `0 0 ${width} ${height}`, 'font-size': FONT_SIZE, 'font-family': 'system-ui, Helvetica, Arial, sans-serif', fill: INK });

/** @type {(x: number, y: number, text: string, attributes?: Attributes) => SVGElement} */
export const label = (x, y, text, attributes = {}) => svg('text', { x, y, 'text-anchor': 'middle', ...attributes }, text);

/** @type {(x1: number, y1: number, x2: number, y2: number, attributes: Attributes) => SVGElement} */
export const segment = (x1, y1, x2, y2, attributes) => svg('line', { x1, y1, x2, y2, ...attributes });

/** @type {(value: number, low: number, high: number) => number} */
export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

/** @type {(text: string, longest: number) => string} */
export const abridge = (text, longest) => (text.length > longest ? `${text.slice(0, longest - 1)}…` : text);

/**
 * A number as people write it, to at most `digits` significant digits.
 * @param {number} value
 * @param {number} digits
 * @returns {string}
 */
export function number(value, digits = 3) {
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e7) return (value + 0).toLocaleString('en-US');
  const rounded = Number(value.toPrecision(digits));
  return size >= 1e-3 && size < 1e7 ? String(rounded) : rounded.toExponential().replace('e+', 'e');
}

/**
 * A number where there is room for only a few characters.
 * @type {(value: number) => string}
 */
export const brief = (value) => (Math.abs(value) < 1e4 ? number(value) : Number(value.toPrecision(3)).toExponential().replace('e+', 'e'));

/** @type {(values: number[]) => Interval} */
export const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], /** @type {Interval} */ ([Infinity, -Infinity]));

const tip = html('div', { class: 'tip', hidden: '' });

/**
 * Shows what `describe` says of the point under the pointer.
 * @param {SVGElement} root
 * @param {(x: number, y: number) => string} describe
 */
export function onHover(root, describe) {
  document.body.append(tip);
  root.addEventListener('pointerleave', () => { tip.hidden = true; });
  root.addEventListener('pointermove', (event) => {
    const box = root.getBoundingClientRect();
    tip.textContent = describe(event.clientX - box.left, event.clientY - box.top);
    tip.hidden = !tip.textContent;
    tip.style.left = `${Math.min(event.clientX + 14, window.innerWidth - tip.offsetWidth - 20)}px`;
    tip.style.top = `${event.clientY + 14}px`;
  });
}

/**
 * Adds a figure that fits its width and can be saved.
 * @param {HTMLElement} parent
 * @param {{title: string, note?: string, wide?: boolean, height?: () => number}} about
 * @param {Drawing} draw
 * @returns {{element: HTMLElement, redraw: () => void}}
 */
export function addFigure(parent, { title, note = '', wide = false, height = () => 300 }, draw) {
  const holder = html('div', { role: 'group', 'aria-label': title });
  const save = html('button', { class: 'save', 'aria-label': `Save “${title}” as SVG` }, 'SVG');
  const caption = html('figcaption', {}, html('h2', {}, title), html('p', {}, note));
  const element = html('figure', wide ? { class: 'wide' } : {}, caption, save, holder);
  parent.append(element);
  let size = '';
  const redraw = () => {
    size = `${holder.clientWidth} ${height()}`;
    holder.replaceChildren(draw(Math.max(holder.clientWidth, 240), height()));
  };
  const refit = () => size === `${holder.clientWidth} ${height()}` || redraw();
  new ResizeObserver(() => requestAnimationFrame(refit)).observe(holder);
  window.addEventListener('resize', refit);
  save.addEventListener('click', () => {
    const text = new XMLSerializer().serializeToString(holder.children[0]);
    const href = URL.createObjectURL(new Blob([text], { type: 'image/svg+xml' }));
    html('a', { href, download: `${title.toLowerCase().replace(/\W+/g, '-')}.svg` }).click();
  });
  redraw();
  return { element, redraw };
}
