import { defineQuery, defineSignal, setHandler } from '@temporalio/workflow';
import { mayBeReplaced } from '../../core/format/progress';
import { QUERIES, SIGNALS, type Replacement, type Start } from '../../core/format/stored/run';
import { isPlainObject } from '../../core/format/values/stored-value';

// Starts with `replace`. A run takes one only while no attempt can be under way, so each wins whole or not at all.

const MOST_REMEMBERED = 200;

function isReplacement(value: unknown): value is Replacement {
  return (
    isPlainObject(value) && typeof value.id === 'string' && isPlainObject(value.start) && isPlainObject(value.memo)
  );
}

export class Replacements {
  isAllowed: boolean;
  /** Taken, and yet to be carried out. */
  latest?: Replacement;
  ids: string[];

  constructor(start: Start) {
    this.ids = start.replacements ?? [];
    this.isAllowed = mayBeReplaced(start);
    setHandler(defineSignal<[unknown]>(SIGNALS.replace), (given) => {
      if (!this.isAllowed || !isReplacement(given) || this.ids.includes(given.id)) return;
      this.latest = given;
      this.ids = [...this.ids, given.id].slice(-MOST_REMEMBERED);
    });
    setHandler(defineQuery(QUERIES.replacements), () => this.ids);
  }
}
