// The commands that are addressed to a key, to and from their signals. A run and a dead letter take the same ones.
import type { JoinedCalls, Answer, CancelNote } from '../core/format/stored/answers';
import { SIGNALS } from '../core/format/stored/run';
import type { Replacement } from '../core/format/stored/start';
import { isPlainObject } from '../core/format/values/stored-value';
import type { Command, LateCommand } from '../core/life/inbox';
import { signalIfOpen } from './signal-if-open';
import type { SignalHandlers } from './signals';

// Anyone can send a signal, and one that its handler could not read would fail every later task.

function isAnswer(value: unknown): value is Answer {
  if (!isPlainObject(value) || typeof value.id !== 'string') return false;
  const { error } = value;
  return !('error' in value) || (isPlainObject(error) && isPlainObject(error.record) && Array.isArray(error.classes));
}

function isCancelNote(value: unknown): value is CancelNote {
  return isPlainObject(value) && typeof value.id === 'string';
}

function isJoined(value: unknown): value is JoinedCalls {
  if (!isPlainObject(value) || typeof value.id !== 'string' || !isPlainObject(value.calls)) return false;
  return Array.isArray(value.attempts) && value.attempts.every(isPlainObject);
}

export function isReplacement(value: unknown): value is Replacement {
  return (
    isPlainObject(value) && typeof value.id === 'string' && isPlainObject(value.start) && isPlainObject(value.memo)
  );
}

export function commandHandlers(take: (command: Command) => void | Promise<void>): SignalHandlers {
  return {
    [SIGNALS.settle]: (answer) => (isAnswer(answer) ? take({ type: 'settle', answer }) : undefined),
    [SIGNALS.cancel]: (note) => (isCancelNote(note) ? take({ type: 'cancel', note }) : undefined),
    [SIGNALS.calls]: (joined) => (isJoined(joined) ? take({ type: 'calls', joined }) : undefined),
  };
}

/** Resolves to `false` if that workflow has ended. */
export function sendCommand(workflowId: string, command: LateCommand): Promise<boolean> {
  switch (command.type) {
    case 'settle':
      return signalIfOpen(workflowId, SIGNALS.settle, command.answer);
    case 'cancel':
      return signalIfOpen(workflowId, SIGNALS.cancel, command.note);
    case 'calls':
      return signalIfOpen(workflowId, SIGNALS.calls, command.joined);
    case 'retryNow':
      return signalIfOpen(workflowId, SIGNALS.retryNow);
  }
}
