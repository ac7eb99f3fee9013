import { Body, Controller, HttpException, HttpStatus, Injectable, Post } from '@nestjs/common';
import { currentAttempt, retryable } from 'dogged';

/** It is down for the first call of each charge, and declines large ones. */
@Injectable()
export class Bank {
  private readonly called = new Set<string>();

  async charge(cents: number, idempotencyKey: string): Promise<string> {
    if (cents > 10_000) throw new HttpException('the card was declined', HttpStatus.PAYMENT_REQUIRED);
    if (this.called.has(idempotencyKey)) return `TXN-${idempotencyKey.slice(0, 8)}`;
    this.called.add(idempotencyKey);
    throw new Error('the bank is down');
  }
}

@Injectable()
export class Payments {
  constructor(private readonly bank: Bank) {}

  // An HttpException is an answer for the caller, so it is neither retried nor parked.
  @retryable({
    name: 'nest-charge',
    key: (orderId) => orderId,
    delay: '200ms',
    noRetryFor: [HttpException],
    deadLetter: (error) => !(error instanceof HttpException),
  })
  async charge(orderId: string, cents: number): Promise<object> {
    const { idempotencyKey, attempt } = currentAttempt();
    return { orderId, attempt, transaction: await this.bank.charge(cents, idempotencyKey) };
  }
}

@Controller('payments')
export class PaymentsController {
  constructor(private readonly payments: Payments) {}

  @Post()
  pay(@Body('orderId') orderId: string, @Body('cents') cents: number): Promise<object> {
    return this.payments.charge(orderId, cents);
  }
}
