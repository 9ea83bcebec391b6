// Dots that travel along a link, to picture its delay and its loss. They are not single messages.

const SECONDS_APART = 1.1;
const PROMPT_SECONDS = 0.45;
/** A dot that is lost turns red this far along, and is gone a little later. */
const [LOST_AT, GONE_AT] = [0.35, 0.6];
const GOLDEN = 0.6180339887;

/**
 * The dots on one direction of a link, as paths: those that travel, and those that are being lost.
 * @param {Interval[]} ends from and to
 * @param {Fault} fault
 * @param {number} seconds
 * @param {number} key tells this direction from others
 * @returns {[string, string]}
 */
export function dots([[x1, y1], [x2, y2]], { cut, delay, loss }, seconds, key) {
  const [time, travel] = [seconds + SECONDS_APART * ((key * GOLDEN) % 1), PROMPT_SECONDS * (1 + Math.min(delay, 12))];
  /** @type {[string, string]} */
  const paths = ['', ''];
  for (let sent = Math.max(0, Math.ceil((time - travel) / SECONDS_APART)); sent * SECONDS_APART <= time; sent += 1) {
    const [share, doomed] = [(time - sent * SECONDS_APART) / travel, cut || ((sent + 7 * key) * GOLDEN) % 1 < loss];
    if (!doomed || share < GONE_AT) paths[Number(doomed && share > LOST_AT)] += `M${x1 + share * (x2 - x1)} ${y1 + share * (y2 - y1)}h0`;
  }
  return paths;
}
