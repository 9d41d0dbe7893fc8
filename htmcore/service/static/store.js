// The page's one store. Controls call `update`, and whatever shows a part of it calls `watch`.
// Values are replaced, never changed in place.
//
// A region is {id, name, color, input, area_deg2}, where `input` is as the API takes it.

export const state = {
  service: null, // the reply of api/service
  tab: null,
  frame: "icrs",
  view: { center: null, width_deg: null }, // without a width, the whole sky
  marker: null, // [ra, dec]
  own: [], // the visitor's regions
  stored: [], // the footprints that are listed
  listing: { filter: null, offset: 0, hasMore: false },
  ticked: [], // in the order of ticking
  current: null, // a region with its `measures`
  tables: [], // as TAP publishes them
  adql: "",
  search: null, // the last one asked for
  isSearching: false,
  result: null, // {search, columns, rows, points, isCut}
  firstRow: 0,
  chosenRow: null,
  messages: [], // {kind, text}
};

const watchers = [];

export function watch(keys, show) {
  watchers.push({ keys, show });
}

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => changes[key] !== state[key]);
  Object.assign(state, changes);
  for (const { keys, show } of watchers) {
    if (keys.some((key) => changed.includes(key))) show(state);
  }
}
