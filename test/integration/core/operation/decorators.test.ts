import { readFileSync } from 'node:fs';
import { retryable } from 'dogged';
import { throwError } from 'rxjs';
import { compile, project, runToEnd } from '../../../support/processes';
import { clientFor, operation, rejectionOf, serve, unique } from '../../../support/temporal';

/** Compiles a fixture as a project of its own, and runs it. */
async function outputOf(fixture, flags) {
  const cwd = project({ 'main.ts': readFileSync(require.resolve(`../../../fixtures/${fixture}`)) });
  expect(await compile(cwd, [...flags, 'main.ts'])).toBe('');
  const { stdout, stderr } = await runToEnd(process.execPath, ['main.js'], {
    cwd,
    env: { DOGGED_TASK_QUEUE: unique('queue') },
  });
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test.concurrent.each([
  ['standard decorators', []],
  ['experimentalDecorators', ['--experimentalDecorators', '--emitDecoratorMetadata']],
])('@retryable and @recover work as %s', async (_mode, flags) => {
  expect(await outputOf('decorated.ts', flags)).toEqual({
    early: expect.stringContaining('Payments.charge is @retryable, but no running worker has this instance'),
    results: ['42 bigint 5 undefined last', 'nearest slow true', 'general down false', 'by name'],
    calls: [1, 2, 3],
    inline: [true, false],
  });
});

test('a bad policy is refused where the method is defined', () => {
  const decorate = () => retryable({ multiplier: 0 })({}, 'charge', { value: async () => undefined });
  expect(decorate).toThrow('charge: retry.multiplier is 0; it must be 1 or more');
});

test.concurrent.each([[[]], [['--experimentalDecorators']]])(
  'subclasses, proxies, other decorators and a separate worker %j',
  async (flags) => {
    expect(await outputOf('habits.ts', flags)).toEqual({
      results: ['worker', 'worker', 'shop and base', 'shop fallback', '(inside)'],
      refusals: [
        expect.stringMatching(/^Hiding.hidden overrides a @retryable/),
        expect.stringMatching(/^Wrapped.outside has a decorator above.*write @retryable first/),
        expect.stringMatching(/Tied.charge could be recovered from Error by \w+ or by \w+/),
      ],
      below: ['/pay', 2],
      closed: expect.stringContaining('no running worker has this instance'),
    });
  },
);

test.each([
  ['with no parentheses', () => retryable({}, 'charge', {}), '@retryable needs its parentheses'],
  ['on a class', () => retryable()(class Payments {}), 'is on Payments, which is not a method'],
  ['on a generator', () => retryable()({}, 'pages', { value: async function* () {} }), 'a generator'],
  [
    'with an async key',
    () => retryable({ key: async () => 'a' })({}, 'charge', { value() {} }),
    'key is an async function',
  ],
])('@retryable %s is refused', (_title, decorate, message) => {
  expect(decorate).toThrow(message);
});

test('a method that returns an Observable is refused, and not taken for a success', async () => {
  const service = {};
  Object.defineProperty(
    service,
    'load',
    retryable({ name: unique('op'), deadLetter: false })(service, 'load', { value: () => throwError(() => 'down') }),
  );
  await clientFor({ operations: [service] });
  expect((await rejectionOf(service.load())).message).toMatch(/returned an Observable/);
});

function serviceWith(options, charge) {
  const service = {};
  return Object.defineProperty(
    service,
    'charge',
    retryable({ name: unique('op'), ...options })(service, 'charge', { value: charge }),
  );
}

test('a method with a key runs once for two calls, and refuses another amount', async () => {
  const charge = jest.fn(async (_orderId, cents) => cents);
  const service = serviceWith({ key: (orderId) => orderId }, charge);
  await serve([service]);
  expect([await service.charge('42', 5), await service.charge('42', 5)]).toEqual([5, 5]);
  expect((await rejectionOf(service.charge('42', 6))).name).toBe('KeyConflictError');
  expect(charge).toHaveBeenCalledTimes(1);
});

test('an instance that would lose its getter is refused before any call, as an argument and as an input', async () => {
  class Cart {
    id = 'a';
    get cents() {
      return 5;
    }
  }
  const run = jest.fn();
  const [service, op] = [serviceWith({}, run), operation({ run })];
  const { client } = await serve([service, op]);
  const lost = (place) => ({
    name: 'InvalidInputError',
    message: expect.stringContaining(
      `${place} is an instance of Cart, and would arrive as plain data, without its cents`,
    ),
  });
  expect(await rejectionOf(service.charge('42', { carts: [new Cart()] }))).toMatchObject(lost('argument 2.carts.0'));
  expect(await rejectionOf(client.execute(op, new Cart()))).toMatchObject(lost('input'));
  expect(run).not.toHaveBeenCalled();
});
