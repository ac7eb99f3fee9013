import { existsSync } from 'node:fs';
import { extname, resolve } from 'node:path';
import { createJiti } from 'jiti';
import { messageOf } from '../core/format/errors/error-record';
import { ConfigurationError } from '../core/policy/check-settings';
import { readTextFile } from '../core/runtime/read-files';

/** The default export of a user's TypeScript or JavaScript module. */
export async function loadDefault(path: string): Promise<unknown> {
  const filename = resolve(path);
  if (!existsSync(filename)) throw new ConfigurationError(`there is no file ${path}`);
  // Read here, so that a file saved as UTF-16 loads, and one in a legacy code page is refused rather than misread.
  const source = readTextFile(path);
  try {
    const jiti = createJiti(filename, { interopDefault: false, tsconfigPaths: true });
    const loaded = (await jiti.evalModule(source, {
      filename,
      ext: extname(filename).toLowerCase(),
      async: true,
      forceTranspile: true,
    })) as {
      default?: unknown;
      __esModule?: true;
    };
    return await (loaded.__esModule ? loaded.default : loaded);
  } catch (cause) {
    throw new ConfigurationError(`${path} did not load: ${messageOf(cause)}`, { cause });
  }
}
