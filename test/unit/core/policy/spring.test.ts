import { on, retry, waits } from 'dogged';
import answers from '../../../data/spring-retry-answers.json';

const classes = { Error };
for (const [name, parent] of Object.entries(answers.parents))
  classes[name] = { [name]: class extends classes[parent] {} }[name];
const named = (names) => names.map((name) => classes[name]);

test.each(answers.schedules)(
  '$maxAttempts attempts at $delay ms × $multiplier wait as in Spring Retry',
  ({ waits: expected, ...policy }) => {
    expect(waits(policy)).toEqual(expected);
  },
);

test.each(answers.decisions)(
  '$thrown, with retryFor $retryFor, noRetryFor $noRetryFor and recover $recover, ends as in Spring Retry',
  async (row) => {
    const error = row.thrown.reduceRight((cause, name) => new classes[name]('failed', { cause }), undefined);
    let attempts = 0;
    const recoveredBy = await retry(
      () => {
        attempts++;
        throw error;
      },
      {
        delay: 0,
        retryFor: named(row.retryFor),
        noRetryFor: named(row.noRetryFor),
        recover: row.recover.map((name) => on(classes[name], () => name)),
      },
    ).catch((thrown) => (thrown === error ? null : thrown));
    expect({ attempts, recoveredBy }).toEqual({ attempts: row.attempts, recoveredBy: row.recoveredBy });
  },
);
