const undos = [];

/** Runs when the file's tests have ended, newest first. */
export function atEnd(undo) {
  undos.push(undo);
}

export function stopAtEnd(service) {
  atEnd(() => service.stop());
  return service;
}

afterAll(async () => {
  for (const undo of undos.splice(0).reverse()) await undo();
}, 120_000);
