const { proxyActivities } = require('@temporalio/workflow');

exports.bare = (event) => proxyActivities({ startToCloseTimeout: '1h' }).handle(event);
