// The process of one side. It reports to its parent, which then ends it.
const [file, name, settings] = process.argv.slice(2);

process.on('disconnect', () => process.exit());
require(file)
  .sides[name](JSON.parse(settings))
  .then(
    (result) => process.send({ result: { ...result, megabytes: process.resourceUsage().maxRSS / 1024 } }),
    (error) => process.send({ error: error.stack }),
  );
