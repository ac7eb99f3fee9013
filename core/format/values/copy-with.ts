/**
 * `{ ...base, ...fields }`, for code that runs once for each event. Under Node 20, a spread that then gains a field takes
 * twenty times as long, and gives each copy a hidden class of its own, which slows all the code that reads it.
 */
export function copyWith<Base extends object, Fields extends object>(base: Base, fields: Fields): Base & Fields {
  return Object.assign({}, base, fields);
}
