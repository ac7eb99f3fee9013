import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import type { BridgeOptions } from '../bridge/bridge-types';
import type { Operation } from '../core/operation/operation';
import { serve } from '../core/operation/serve';
import { ConfigurationError } from '../core/policy/check-settings';
import { nearestName } from '../core/runtime/nearest-name';
import type { DoggedConfig } from '../index';
import { loadDefault } from './module';

export interface GlobalFlags {
  config?: string;
  address?: string;
  namespace?: string;
  taskQueue?: string;
  brokers?: string;
  json?: boolean;
}

export type LoadedConfig = DoggedConfig & Pick<BridgeOptions, 'kafka'> & { path?: string; namesKafka: boolean };

const NAMES = ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs'].map((ending) => `dogged.config.${ending}`);
const text = z.string().min(1);
/** Passed on whole, to the code that checks its inside. */
const object = z.custom<object>((value) => typeof value === 'object' && value !== null, 'expected an object');
const callback = z.custom((value) => typeof value === 'function', 'expected a function');

const Config = z
  .strictObject({
    address: text,
    namespace: text,
    taskQueue: text,
    apiKey: text,
    uiUrl: z.url(),
    tls: z.union([z.boolean(), object]),
    metadata: z.record(z.string(), z.string()),
    dataConverter: object,
    interceptors: object,
    plugins: z.array(object),
    logger: object,
    retry: z.record(z.string(), object),
    operations: z.array(z.union([object, callback])),
    concurrency: z.int().positive(),
    unknownOperationGrace: z.union([z.number(), text]),
    onParked: callback,
    allow: callback,
    workflowsPath: text,
    activities: object,
    temporal: object,
    kafka: z.looseObject({
      brokers: z.union([z.array(text).min(1), callback], 'expected a list such as ["localhost:9092"]'),
    }),
    groupId: text,
    routes: z.array(object),
    consumer: object,
    monitor: z.strictObject({ port: z.int().min(0).max(65_535), host: text }).partial(),
  } satisfies Record<keyof DoggedConfig, z.ZodType>)
  .partial();

async function read(path: string): Promise<DoggedConfig> {
  const config = await loadDefault(path);
  const { error } = Config.safeParse(config);
  if (error)
    throw new ConfigurationError(
      `${path}: ${error.issues.map((issue) => [issue.path.join('.'), issue.message].filter(Boolean).join(': ')).join('; ')}`,
    );
  const checked = config as DoggedConfig;
  return { ...checked, workflowsPath: checked.workflowsPath && resolve(dirname(path), checked.workflowsPath) };
}

/** Flags win over the config file, which wins over the environment. */
export async function loadConfig(flags: GlobalFlags): Promise<LoadedConfig> {
  const path = flags.config ?? NAMES.find((name) => existsSync(name));
  const config = path === undefined ? {} : await read(path);
  const { address = config.address, namespace = config.namespace, taskQueue = config.taskQueue } = flags;
  const listed = flags.brokers ?? (config.kafka ? undefined : process.env.KAFKA_BROKERS);
  const brokers = listed ? listed.split(',').map((broker) => broker.trim()) : config.kafka?.brokers;
  const kafka = { ...config.kafka, brokers: brokers ?? ['localhost:9092'] };
  return {
    ...config,
    path,
    address,
    namespace,
    taskQueue,
    kafka,
    namesKafka: brokers !== undefined || config.routes !== undefined,
  };
}

export function required<Field extends keyof DoggedConfig>(
  config: LoadedConfig,
  field: Field,
): NonNullable<DoggedConfig[Field]> {
  const value = config[field];
  if (value !== undefined) return value as NonNullable<DoggedConfig[Field]>;
  throw new ConfigurationError(
    config.path
      ? `${config.path} has no ${field}`
      : `there is no ${NAMES[0]} here to give ${field}; write one, or name it with --config`,
  );
}

/** The config's operations, and those of its routes. */
export function operationsIn({ operations = [], routes = [] }: DoggedConfig): object[] {
  return [...new Set([...operations, ...routes.map(({ operation }) => operation)])];
}

export function operationNamed(config: LoadedConfig, name: string): Operation {
  if (!config.routes) required(config, 'operations');
  const { operations } = serve(operationsIn(config), config.retry);
  const operation = operations.get(name);
  if (operation) return operation;
  const names = [...operations.keys()];
  const nearest = nearestName(name, names);
  throw new ConfigurationError(
    `${config.path} has no operation ${name}; it has ${names.join(', ')}${nearest ? `. Did you mean ${nearest}?` : ''}`,
  );
}

/** With no operations in the config, the name is all that there is to go by. */
export function operationOrName(config: LoadedConfig, name: string): Operation | string {
  return operationsIn(config).length > 0 ? operationNamed(config, name) : name;
}
