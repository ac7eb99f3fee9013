import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from 'dogged/testing';
import { atEnd } from './cleanup';

export const ROOT = join(__dirname, '..', '..');
const CLI = join(ROOT, 'dist', 'cli', 'main.js');

export function launch(program, args, { env, cwd = ROOT, input = '' } = {}) {
  const child = spawn(program, args, { cwd, env: { ...process.env, NODE_ENV: undefined, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.stdin.on('error', () => undefined).end(input);
  const ended = new Promise((resolve, reject) => {
    child.on('close', (code) => resolve({ code, ...output }));
    child.on('error', (cause) => reject(new Error(`${program} did not start; install it`, { cause })));
  });
  const end = (signal) => (child.kill(signal), ended);
  atEnd(async () => {
    const timer = setTimeout(() => child.kill('SIGKILL'), 30_000);
    await end('SIGTERM').catch(() => undefined);
    clearTimeout(timer);
  });
  const said = async (pattern) => {
    await until(() => pattern.test(output.stdout) || child.exitCode !== null, { timeoutMs: 150_000 });
    return (
      pattern.exec(output.stdout) ??
      Promise.reject(new Error(`it never said ${pattern}:\n${output.stdout}${output.stderr}`))
    );
  };
  return { output, ended, end, said };
}

export function runToEnd(program, args, options) {
  return launch(program, args, options).ended;
}

export function dogged(args, options) {
  return launch(process.execPath, [CLI, ...args], options);
}

/** A local server is told by its process: once its usual port is free, another test's server may take that. */
export function serverPid(dataDir, name) {
  return Number(readFileSync(join(dataDir, name, 'server.pid'), 'utf8'));
}

export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    // In a container, an orphan that has ended may stay listed, as a zombie.
    return process.platform !== 'linux' || !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
  } catch {
    return false;
  }
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'dogged-test-'));
  atEnd(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function scratchFile(name, content) {
  const path = join(scratchFolder(), name);
  writeFileSync(path, content);
  return path;
}

/** A user's folder with these files, in which `dogged` and its companions resolve. */
export function project(files) {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules', 'dogged'));
  for (const name of [
    'zod',
    'zod3',
    'valibot',
    'express',
    'fastify',
    'pg',
    'stripe',
    '@types',
    '@temporalio',
    '@opentelemetry',
  ]) {
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  }
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

/** Checks and compiles with the real compiler, strictly. Gives what it complained of. `tsc6` is TypeScript 6. */
export async function compile(cwd, args, compiler = 'tsc') {
  const strict = ['--strict', '--skipLibCheck', '--target', 'es2022', '--module', 'nodenext', '--types', 'node'];
  const { stdout, stderr } = await runToEnd(join(ROOT, 'node_modules', '.bin', compiler), [...strict, ...args], {
    cwd,
  });
  return stdout + stderr;
}
