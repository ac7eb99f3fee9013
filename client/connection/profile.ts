// Temporal's own configuration file, which its command line obeys too. Temporal's loader for it, @temporalio/envconfig,
// would bring a second copy of the SDK's classes, and passes over a named file that is missing.
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { parse } from 'smol-toml';
import { z } from 'zod';
import { messageOf } from '../../core/format/errors/error-record';
import { ConfigurationError } from '../../core/policy/check-settings';
import { readTextFile } from '../../core/runtime/read-files';

const text = z.string().optional();
const Profile = z.object({
  address: text,
  namespace: text,
  api_key: text,
  grpc_meta: z.record(z.string(), z.string()).optional(),
  tls: z
    .object({
      disabled: z.boolean().optional(),
      client_cert_path: text,
      client_cert_data: text,
      client_key_path: text,
      client_key_data: text,
      server_ca_cert_path: text,
      server_ca_cert_data: text,
      server_name: text,
    })
    .optional(),
});
const ConfigFile = z.object({ profile: z.record(z.string(), Profile).default({}) });

export type Profile = z.infer<typeof Profile>;

export function variable(name: string): string | undefined {
  return process.env[name] || undefined;
}

function usualPath(): string {
  const bySystem: Partial<Record<NodeJS.Platform, string>> = {
    win32: variable('APPDATA'),
    darwin: join(homedir(), 'Library', 'Application Support'),
  };
  const folder = bySystem[process.platform] ?? variable('XDG_CONFIG_HOME') ?? join(homedir(), '.config');
  return join(folder, 'temporalio', 'temporal.toml');
}

/** The parser's own message quotes the lines around the fault, and one of them may hold an API key. */
function profilesIn(path: string): Record<string, Profile> {
  try {
    return ConfigFile.parse(parse(readTextFile(path))).profile;
  } catch (error) {
    const [firstLine] = messageOf(error).split('\n');
    const where = error instanceof Error && 'line' in error ? `, at line ${String(error.line)}` : '';
    const why = error instanceof z.ZodError ? z.prettifyError(error).replace(/\s+/g, ' ') : `${firstLine}${where}`;
    throw new ConfigurationError(`Temporal's configuration file ${path} cannot be used: ${why}`);
  }
}

/** A test's or a tutorial's own server would refuse the login to another, and has not got its namespace. */
function isLoginElsewhere({ address, api_key: apiKey, tls }: Profile, givenAddress = ''): boolean {
  const isLoopback = (place: string): boolean => /^(localhost|127\.0\.0\.1|\[::1\])(:|$)/.test(place);
  return Boolean(apiKey ?? tls) && isLoopback(givenAddress) && address !== undefined && !isLoopback(address);
}

/** The profile that `TEMPORAL_PROFILE` names, or else the one called `default`, if there is one. */
export function readProfile(givenAddress: string | undefined): Profile {
  const [name, namedPath] = [variable('TEMPORAL_PROFILE'), variable('TEMPORAL_CONFIG_FILE')];
  const path = namedPath ?? usualPath();
  const profiles = new Map(Object.entries(namedPath !== undefined || existsSync(path) ? profilesIn(path) : {}));
  const profile = profiles.get(name ?? 'default');
  if (name === undefined) return profile && !isLoginElsewhere(profile, givenAddress) ? profile : {};
  if (profile) return profile;
  const known = profiles.size > 0 ? `it has ${[...profiles.keys()].join(', ')}` : 'it has none';
  throw new ConfigurationError(`TEMPORAL_PROFILE is "${name}", which is no profile in ${path}; ${known}`);
}
