// Each loads on demand, so that no side carries another's code in its memory.
exports.bullmq = () => require('bullmq');
exports.dbos = () => require('@dbos-inc/dbos-sdk');
