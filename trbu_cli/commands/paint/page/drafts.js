// The marks of each file, kept in the browser so that they outlive the page and the server.

const STORE = "drafts";

/**
 * @template T
 * @param {IDBRequest<T>} request
 * @returns {Promise<T>}
 */
function settled(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () =>
      reject(new Error("this browser cannot keep your marks: allow the page to store data"));
  });
}

const opening = indexedDB.open("trbu-paint", 1);
opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
const database = settled(opening);

/**
 * @param {string} key
 * @returns {Promise<Draft | undefined>}
 */
export async function loadDraft(key) {
  return settled((await database).transaction(STORE).objectStore(STORE).get(key));
}

/**
 * @param {string} key
 * @param {Draft} draft
 */
export async function storeDraft(key, draft) {
  const transaction = (await database).transaction(STORE, "readwrite");
  const request = transaction.objectStore(STORE).put(draft, key);
  transaction.commit(); // at once, since the page may be about to close
  await settled(request);
}
