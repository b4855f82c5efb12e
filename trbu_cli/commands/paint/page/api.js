// Calls to the server. Addresses are relative, so each carries the token of the page's own.

import { element } from "./dom.js";

export const RETRY_MILLISECONDS = 2000;

/** The server is gone, or another has taken its place. The page says so until a call succeeds. */
export class OfflineError extends Error {}

/**
 * @param {string} name
 * @param {object} argument
 */
async function post(name, argument) {
  const request = { method: "POST", body: JSON.stringify(argument) };
  const response = await fetch(`api/${name}`, request).catch(() => null);
  const isOffline = !response || [403, 503].includes(response.status);
  element("offline").hidden = !isOffline;
  if (isOffline) throw new OfflineError();
  if (response.status === 413) throw new Error("these marks are too many to send: undo them");
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/**
 * @template {keyof Calls} Name
 * @param {Name} name
 * @param {Calls[Name][0]} argument
 * @returns {Promise<Calls[Name][1]>}
 */
export async function call(name, argument) {
  return (await post(name, argument)).json();
}

/**
 * A region of the picture, halved `level` times.
 * @param {OfFile & { layer: LayerName, box: Box, level: number }} region
 */
export async function view(region) {
  return createImageBitmap(await (await post("view", region)).blob());
}

/** Bytes come as base64. @param {string} text */
export const blobOf = (text) => new Blob([Uint8Array.from(atob(text), (it) => it.charCodeAt(0))]);
