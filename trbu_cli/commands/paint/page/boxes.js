// Rectangles of the picture's pixels.

/** @type {(a: Box, b: Box) => Box | null} */
export function common([top, left, bottom, right], b) {
  /** @type {Box} */
  const box = [
    Math.max(top, b[0]),
    Math.max(left, b[1]),
    Math.min(bottom, b[2]),
    Math.min(right, b[3]),
  ];
  return box[0] < box[2] && box[1] < box[3] ? box : null;
}

/** @type {(a: Box, b: Box) => Box} */
export function joined([top, left, bottom, right], b) {
  return [Math.min(top, b[0]), Math.min(left, b[1]), Math.max(bottom, b[2]), Math.max(right, b[3])];
}

/** Grown to multiples of `step`. @type {(box: Box, step: number) => Box} */
export function aligned([top, left, bottom, right], step) {
  const down = (/** @type {number} */ edge) => Math.floor(edge / step) * step;
  return [down(top), down(left), -down(-bottom), -down(-right)];
}

/** @type {(box: Box, margin: number) => Box} */
export function grown([top, left, bottom, right], margin) {
  return [top - margin, left - margin, bottom + margin, right + margin];
}

/** @type {(points: Point[], margin: number) => Box} */
export function around(points, margin) {
  /** @type {Box[]} */
  const boxes = points.map(([x, y]) => [y, x, y + 1, x + 1]);
  return grown(boxes.reduce(joined), margin);
}
