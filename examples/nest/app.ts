import {
  type ArgumentsHost,
  Catch,
  HttpException,
  Injectable,
  Module,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import { APP_FILTER, BaseExceptionFilter } from '@nestjs/core';
import { type DoggedWorker, OperationFailedError, startWorker } from 'dogged';
import { Bank, Payments, PaymentsController } from './payments';

@Injectable()
class Worker implements OnModuleInit, OnApplicationShutdown {
  private worker?: DoggedWorker;

  constructor(private readonly payments: Payments) {}

  async onModuleInit(): Promise<void> {
    this.worker = await startWorker({ operations: [this.payments] });
  }

  /** Nest calls this after the HTTP server has closed, so no request is still waiting for the worker. */
  async onApplicationShutdown(): Promise<void> {
    await this.worker?.stop();
    console.log('The worker has stopped.');
  }
}

/** A failure may have crossed Temporal, so it comes as plain data. This makes an HttpException of it again. */
@Catch(OperationFailedError)
class FailedOperationFilter extends BaseExceptionFilter {
  override catch({ cause, deadLetterId }: OperationFailedError, host: ArgumentsHost): void {
    const isAnswer = cause.status !== undefined && deadLetterId === undefined;
    super.catch(
      new HttpException(isAnswer ? cause.message : 'the payment is held for review', (isAnswer && cause.status) || 503),
      host,
    );
  }
}

@Module({
  controllers: [PaymentsController],
  providers: [Bank, Payments, Worker, { provide: APP_FILTER, useClass: FailedOperationFilter }],
})
export class App {}
