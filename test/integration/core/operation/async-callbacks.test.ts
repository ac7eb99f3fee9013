import { retry } from 'dogged';
import { durableRoute } from 'dogged/http';
import { simulate } from 'dogged/testing';
import express from 'express';
import { listen, post } from '../../../support/http';
import { failing, operation, rejectionOf, serve, unique } from '../../../support/temporal';

const later = async () => 'a';

test.each([
  ['key', { key: later }],
  ['content', { content: later }],
  ['tenant', { tenant: later }],
  ['retry.retryIf', { retry: { retryIf: later } }],
  ['retry.backoff', { retry: { backoff: later } }],
])('an async %s is refused where it is defined', (field, fields) => {
  expect(() => operation(fields)).toThrow(`${field} is an async function`);
});

test('a plain function that returns a promise is found out when it is called', async () => {
  const rejecting = () => Promise.reject(new Error('nobody hears of this'));
  expect((await rejectionOf(retry(failing(), { retryIf: rejecting }))).message).toMatch(/retryIf cannot be async/);
  expect((await rejectionOf(retry(failing(), { backoff: rejecting }))).message).toMatch(/backoff cannot be async/);
  expect((await rejectionOf(simulate(operation({ key: rejecting }), { id: 'a' }))).message).toMatch(
    /key cannot be async/,
  );
});

test('an async deadLetter is awaited', async () => {
  expect((await simulate(operation({ run: failing(), deadLetter: async () => false }), { id: 'a' })).parked).toBe(
    false,
  );
});

test("an async caller is awaited, so that no caller gets another's answer", async () => {
  const route = durableRoute(
    { name: unique('route'), caller: async ({ headers }) => headers['x-user'] },
    ({ caller }) => ({ caller }),
  );
  const url = await listen(
    express()
      .use(express.json())
      .post('/', route.handler((await serve([route])).client)),
  );
  for (const caller of ['first', 'second'])
    expect(await (await post(url, {}, { 'idempotency-key': 'k', 'x-user': caller })).json()).toEqual({ caller });
});
