module.exports = () => Promise.all(globalThis.doggedServers.map((server) => server.stop()));
