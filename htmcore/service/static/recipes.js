// The request that made each of the visitor's regions, by the key that the service gave it.
// The service keeps regions only for a while, so the browser keeps these to make them again.

const KEPT_MS = 90 * 86400e3;
const inMemory = new Map();

const done = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

let opened;

// A browser may refuse storage. Recipes then last until the page is closed.
async function onDisk(use) {
  try {
    opened ??= done(
      Object.assign(indexedDB.open("htmcore"), {
        onupgradeneeded: ({ target }) =>
          target.result.createObjectStore("recipes").createIndex("saved", "saved"),
      }),
    );
    const database = await opened;
    return await use(database.transaction("recipes", "readwrite").objectStore("recipes"));
  } catch {
    return undefined;
  }
}

export function remember(key, recipe) {
  inMemory.set(key, recipe);
  return onDisk(async (recipes) => {
    await done(recipes.put({ recipe, saved: Date.now() }, key));
    const old = IDBKeyRange.upperBound(Date.now() - KEPT_MS);
    for (const each of await done(recipes.index("saved").getAllKeys(old))) recipes.delete(each);
  });
}

// For those that came in an address, which must not replace what is on disk.
export function borrow(recipes) {
  for (const [key, recipe] of Object.entries(recipes)) inMemory.set(key, recipe);
}

export async function recall(key) {
  return inMemory.get(key) ?? (await onDisk((recipes) => done(recipes.get(key))))?.recipe;
}

// As many of these regions' recipes, and their parts', as fit in so many characters.
export function portable(keys, room) {
  const recipes = {};
  let isWhole = true;
  const wanted = new Set(keys);
  for (const key of wanted) {
    const recipe = inMemory.get(key);
    const isShort = recipe && (recipe.text ?? recipe.file ?? "").length < room;
    const size = isShort ? new URLSearchParams({ [key]: JSON.stringify(recipe) }).toString().length : Infinity;
    if (size <= room) {
      recipes[key] = recipe;
      room -= size;
    } else {
      isWhole = false;
    }
    for (const { kept } of recipe?.regions ?? []) if (kept) wanted.add(kept);
  }
  return { recipes, isWhole };
}
