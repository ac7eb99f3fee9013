const { mkdirSync, writeFileSync } = require('node:fs');
const { hostname } = require('node:os');
const { join } = require('node:path');
const { gzipSync } = require('node:zlib');
const { historyToJSON } = require('@temporalio/common/lib/proto-utils');

/** Writes up to three histories of each workflow id, with nothing in them of this machine. */
exports.saveHistories = async function saveHistories(client, folder) {
  mkdirSync(folder, { recursive: true });
  const runs = Object.create(null);
  for await (const { workflowId, runId } of client.temporal.workflow.list()) {
    const count = (runs[workflowId] = (runs[workflowId] ?? 0) + 1);
    // No code runs in the workflow of the pauses.
    if (count > 3 || workflowId.startsWith('dogged.pauses/')) continue;
    const json = historyToJSON(await client.temporal.workflow.getHandle(workflowId, runId).fetchHistory());
    const history = JSON.parse(
      json.replaceAll(hostname(), 'host').replace(/"stackTrace": *"(\\.|[^"])*"/g, '"stackTrace":""'),
    );
    writeFileSync(
      join(folder, `${workflowId.replaceAll('/', '.')}.${count}.json.gz`),
      gzipSync(JSON.stringify({ workflowId, history })),
    );
  }
};
