// Colours that stay apart under the common kinds of colour blindness.
import { clamp } from './dom.js';

/** The Okabe–Ito palette, without its yellow, which a projector washes out. */
export const PALETTE = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];
export const CONTROL_COLOUR = '#007a58';
export const FAULT_COLOUR = '#b3261e';

const BELOW_TO_ABOVE = [[8, 60, 120], [74, 144, 200], [240, 240, 238], [235, 150, 55], [140, 50, 4]];
const FIRST_TO_LAST = [[60, 20, 100], [50, 90, 145], [30, 145, 140], [110, 190, 80], [205, 190, 30]];

/**
 * @param {number[][]} stops
 * @param {number} share from 0 to 1
 * @returns {string}
 */
function blend(stops, share) {
  const position = clamp(share || 0, 0, 1) * (stops.length - 1);
  const index = Math.min(Math.floor(position), stops.length - 2);
  const mix = stops[index].map((low, channel) => Math.round(low + (stops[index + 1][channel] - low) * (position - index)));
  return `rgb(${mix.join(',')})`;
}

/**
 * Opinions: pale on the target, blue below it and orange above.
 * @param {Interval} range
 * @param {number} target
 * @returns {Ramp}
 */
export function opinionRamp(range, target) {
  const reach = Math.max(target - range[0], range[1] - target) || 1;
  return { label: 'opinion', range, colour: (value) => blend(BELOW_TO_ABOVE, 0.5 + (value - target) / (2 * reach)) };
}

/** @type {(label: string, range: Interval) => Ramp} */
export const orderRamp = (label, range) =>
  ({ label, range, colour: (value) => blend(FIRST_TO_LAST, (value - range[0]) / (range[1] - range[0])) });
