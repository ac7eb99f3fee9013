const { proxyActivities } = require('@temporalio/workflow');

exports.bare = (event) => proxyActivities({ startToCloseTimeout: '30s' }).handle(event);
