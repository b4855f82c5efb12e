// Drawing the marks that the server has not yet turned into pixels.

/** @import { Viewport } from "./viewport.js" */

// As in views.py. What is un-blended is never drawn by hand.
const COLOURS = { hole: "rgb(255 0 200)", protect: "rgb(0 220 130)", erase: "black", unblend: "" };

/**
 * @param {CanvasRenderingContext2D} context counts device pixels
 * @param {Viewport} viewport
 * @param {Mark[]} marks
 */
export function drawMarks(context, { x, y, scale, rows, columns }, marks) {
  context.save();
  context.scale(devicePixelRatio, devicePixelRatio);
  context.transform(scale, 0, 0, scale, x, y);
  context.beginPath();
  context.rect(0, 0, columns, rows);
  context.clip();
  context.translate(0.5, 0.5); // a point is a pixel's centre
  context.lineCap = context.lineJoin = "round";
  for (const { effect, shape } of marks) {
    if (shape.type === "bitmap") continue;
    context.globalCompositeOperation = effect === "erase" ? "destination-out" : "source-over";
    context.fillStyle = context.strokeStyle = COLOURS[effect];
    context.lineWidth = Math.max(shape.type === "stroke" ? shape.size : 1, 1 / scale);
    context.beginPath();
    // A path of no length is not drawn, so it starts beside its first point.
    for (const [column, row] of shape.points.slice(0, 1)) context.moveTo(column + 0.01, row);
    for (const point of shape.points) context.lineTo(...point);
    if (shape.type === "polygon") {
      context.closePath();
      context.fill();
    }
    context.stroke();
  }
  context.restore();
}
