// The HTTP clients that people use, each making one call, with its own `retries` off by default. Plain JavaScript, so that import()
// reaches the ES modules among them.
const http = require('node:http');

const portOf = (url) => Number(new URL(url).port);

/** Throws for a bad status as people write it, since fetch does not. */
async function checked(response) {
  if (!response.ok) throw Object.assign(new Error(`the bank answered ${response.status}`), { response });
  return response.json();
}

module.exports = {
  fetch: (url, { method, timeoutMs }) => fetch(url, { method, signal: AbortSignal.timeout(timeoutMs) }).then(checked),

  'node:http': (url, { method, timeoutMs }) =>
    new Promise((resolve, reject) => {
      const request = http.request(url, { method, signal: AbortSignal.timeout(timeoutMs) }, (response) => {
        const { statusCode, headers } = response;
        if (statusCode >= 400) reject(Object.assign(new Error('refused'), { statusCode, headers }));
        response.on('error', reject).on('end', resolve).resume();
      });
      request.on('error', reject).end();
    }),

  'node-fetch': (url, { method, timeoutMs }) =>
    require('node-fetch')(url, { method, timeout: timeoutMs }).then(checked),

  async undici(url, { method, timeoutMs }) {
    const options = { method, throwOnError: true, headersTimeout: timeoutMs, bodyTimeout: timeoutMs };
    return (await require('undici').request(url, options)).body.json();
  },

  axios: (url, { method, timeoutMs }) => require('axios')(url, { method, timeout: timeoutMs, proxy: false }),

  superagent: async (url, { method, timeoutMs, retries }) => {
    const call = require('superagent')(method, url).timeout(timeoutMs);
    return retries ? call.retry(retries) : call;
  },

  async got(url, { method, timeoutMs, retries = 0 }) {
    const { default: got } = await import('got');
    return got(url, { method, timeout: { request: timeoutMs }, retry: { limit: retries } }).json();
  },

  async ky(url, { method, timeoutMs, retries = 0 }) {
    const { default: ky } = await import('ky');
    return ky(url, { method, timeout: timeoutMs, retry: retries }).json();
  },

  async octokit(url, { method, timeoutMs }) {
    const { request } = await import('@octokit/request');
    return request({ method, url, request: { signal: AbortSignal.timeout(timeoutMs) } });
  },

  stripe(url, { timeoutMs, idempotencyKey }) {
    const stripe = require('stripe')('sk_test_loopback', {
      host: new URL(url).hostname,
      port: portOf(url),
      protocol: 'http',
      timeout: timeoutMs,
      maxNetworkRetries: 0,
      telemetry: false,
    });
    return stripe.charges.create({ amount: 1999, currency: 'eur' }, idempotencyKey ? { idempotencyKey } : undefined);
  },

  aws(url, { timeoutMs, retries = 0 }) {
    const { SendMessageCommand, SQSClient } = require('@aws-sdk/client-sqs');
    const sqs = new SQSClient({
      endpoint: url,
      region: 'loopback',
      credentials: { accessKeyId: 'test', secretAccessKey: 'test' },
      defaultsMode: 'legacy',
      maxAttempts: retries + 1,
      md5: false,
      requestHandler: { requestTimeout: timeoutMs, throwOnRequestTimeout: true },
    });
    return sqs.send(new SendMessageCommand({ QueueUrl: url, MessageBody: 'charge' })).finally(() => sqs.destroy());
  },
};
