// A lattice over time, as a row of images.
import { drawRamp } from './axes.js';
import { MUTED, canvas, label, number, svg } from './dom.js';

const MOST_IMAGES = 8;
const IMAGE_GAP = 10;

/** @type {(scene: Scene, rows: Row[], ramp: Ramp) => Drawing} */
export function latticeImages({ agents, columns }, rows, ramp) {
  return (width, height) => {
    const [root, room, lines] = [canvas(width, height), width - 84, agents.length / columns];
    const stacked = height > 240 && room < 700 ? 2 : 1;
    const across = Math.max(2, Math.min(MOST_IMAGES / stacked, Math.floor(room / 100)));
    const cell = Math.min((room / across - IMAGE_GAP) / columns, (height / stacked - 26) / lines);
    const count = Math.min(across * stacked, rows.length);
    for (let image = 0; image < count; image += 1) {
      // Most happens early, so the images are closer in time there.
      const { tick, opinions } = rows[Math.max(image, Math.round((rows.length - 1) * (image / Math.max(1, count - 1)) ** 2))];
      const [left, top] = [((image % across) * room) / across, (Math.floor(image / across) * height) / stacked + 20];
      root.append(label(left + (cell * columns) / 2, top - 6, `tick ${number(tick)}`, { fill: MUTED }));
      root.append(...opinions.map((opinion, at) =>
        svg('rect', { x: left + cell * (at % columns), y: top + cell * Math.floor(at / columns), width: cell + 0.5, height: cell + 0.5, fill: ramp.colour(opinion) })));
      root.append(svg('rect', { x: left, y: top, width: cell * columns, height: cell * lines, fill: 'none', stroke: '#c9cfd8' }));
    }
    drawRamp(root, ramp, width - 70, [10, height - 10]);
    return root;
  };
}
