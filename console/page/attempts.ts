import type { Attempt, ErrorRecord } from '../../client/index.js';
import { type Child, h } from './dom.js';
import { ago, card, codes } from './parts.js';

export function causes({ type, message, cause, ...rest }: ErrorRecord, lead = ''): Child {
  return [
    h('p', {}, lead && h('span', 'muted', lead), h('strong', {}, type), codes(rest), `: ${message}`),
    cause && causes(cause, 'caused by '),
  ];
}

export function attemptItem({ attempt, redrive, inline, free, startedAt, durationMs, error, outcome }: Attempt): Child {
  const title = `Attempt ${attempt}${redrive ? ` of redrive ${redrive}` : ''}${inline ? ', inline' : ''}${free ? ', free: the breaker was open' : ''}`;
  return h(
    'li',
    outcome === 'unknown' || outcome === 'pending' ? 'warn' : error ? 'bad' : 'good',
    h(
      'p',
      'muted',
      `${title} · `,
      ago(startedAt),
      ` · ${durationMs.toLocaleString('en')} ms${outcome ? ` · outcome ${outcome}` : ''}`,
    ),
    error ? causes(error) : h('p', {}, outcome === 'pending' ? 'The provider took it, and answers later' : 'Succeeded'),
  );
}

export function attemptsCard(attempts: Attempt[]): HTMLElement {
  return card(
    'Attempts, newest first',
    attempts.length > 0
      ? h('ol', 'timeline', attempts.toReversed().map(attemptItem))
      : h('p', 'muted', 'None was made.'),
  );
}
