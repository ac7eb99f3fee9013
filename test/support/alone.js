const { default: Runner } = require('jest-runner');

/** Jest takes its runners in turn, so no other test runs beside these. */
module.exports = class extends Runner {
  isSerial = true;
};
