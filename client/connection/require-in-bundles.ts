// Bundled as an ES module, CommonJS code such as gRPC's has no `require` for Node's own modules. esbuild then looks for a
// global one, so one is made. Anywhere else this does nothing.
try {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- to see whether it works
  require('node:os');
} catch {
  Object.assign(globalThis, { require: process.getBuiltinModule('node:module').createRequire(process.execPath) });
}
