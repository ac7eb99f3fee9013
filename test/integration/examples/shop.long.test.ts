import { isRunning, launch, runToEnd, scratchFile, scratchFolder, serverPid } from '../../support/processes';

const MAIN = 'dist/examples/shop/main.js';
const OWN_SERVERS = { TEMPORAL_ADDRESS: '', TEMPORAL_UI_URL: '', KAFKA_BROKERS: '' };

test('the shop tells its story on its own servers, serves orders, stops on Ctrl-C, and goes on from its state without Kafka', async () => {
  const dataDir = scratchFolder();
  const args = [MAIN, '--data-dir', dataDir];
  const shop = launch(process.execPath, [...args, '--events', 'examples/shop/orders.jsonl'], { env: OWN_SERVERS });
  await shop.said(/Ctrl-C stops/);
  const { stdout } = shop.output;
  for (const line of [
    /1001 +COMPLETED after 3 attempts: TXN-1001-APPROVED/,
    /1002 +FAILED after 1 attempt/,
    /1003 +PENDING after 3 attempts: PAYMENT_FAILED_PENDING_REVIEW; parked as dlq\/charge\/1003.*1003 +COMPLETED/s,
    /1004 +COMPLETED after 1 attempt, reconciled: TXN-1004-APPROVED/,
    /an outbox in PostgreSQL.*ledger: reserve, debit, ship\n.*ledger: reserve, debit, refund, release\n.*renew succeeded\n.*ledger: debit\n/s,
    /A-1 +COMPLETED.*A-2 +FAILED.*A-3 +COMPLETED/s,
  ]) {
    expect(stdout).toMatch(line);
  }
  const [, , ledger, orders] = stdout.match(/http:\/\/[^\s']+/g);
  const response = await fetch(orders, { method: 'POST' });
  const order = await response.json();
  expect([response.status, order.cents, order.result]).toEqual([201, 1999, `TXN-${order.orderId}-APPROVED`]);
  expect((await (await fetch(new URL(response.headers.get('location'), orders))).json()).status).toBe('COMPLETED');
  expect((await fetch(orders.replace('19.99', '-1'), { method: 'POST' })).status).toBe(400);
  expect((await (await fetch(ledger)).json()).map(({ orderId }) => orderId).sort()).toEqual(
    ['1001', '1003', '1004', 'A-1', 'A-3', order.orderId].sort(),
  );
  const servers = ['temporal', 'kafka'].map((name) => serverPid(dataDir, name));
  expect(servers.map(isRunning)).toEqual([true, true]);
  expect((await shop.end('SIGINT')).code).toBe(0);
  expect(servers.map(isRunning)).toEqual([false, false]);

  const again = await runToEnd(process.execPath, [...args, '--once'], {
    env: { ...OWN_SERVERS, PATH: '', JAVA_HOME: '' },
  });
  expect(again).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      /1005 +COMPLETED.*Java is not installed.*Going on without Kafka.*1 for 1005, 0 for 1006, 1 for 1007, 1 for 1008/s,
    ),
  });
}, 300_000);

test('a bad order in --events is named by its line before anything starts', async () => {
  const file = scratchFile('orders.jsonl', '\n{"orderId":"1","customerId":"c","cents":1.5}\n');
  expect(await runToEnd(process.execPath, [MAIN, '--events', file])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/line 2, is not an order.*cents/s),
  });
});
