import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { transpile } from 'typescript';

/** `file` is empty for a block that names none. */
export function blocksIn(page) {
  return [...readFileSync(page, 'utf8').matchAll(/^```ts ?([^\n]*)\n(.*?)^```/gms)].map(([, file, code]) => ({
    file,
    code,
  }));
}

export function codeIn(page) {
  return blocksIn(page).map(({ code }) => code);
}

/** Runs the page's example that has these words in it, and gives its exports. `own` is what it takes the reader to have. */
export function runExample(page, words, own = {}) {
  const code = codeIn(page).find((each) => each.includes(words));
  const scope = { exports: {}, require, ...own };
  new Function(...Object.keys(scope), transpile(code, { module: 'commonjs', target: 'es2022' }))(
    ...Object.values(scope),
  );
  return scope.exports;
}

/** The links of these pages that lead to no file, or to no heading of it. */
export function brokenLinks(pages) {
  const read = (path) => readFileSync(path, 'utf8');
  const slugOf = (heading) =>
    heading
      .replace(/^#+ |[^\w -]/g, '')
      .toLowerCase()
      .replaceAll(' ', '-');
  const slugsIn = (path) =>
    read(path)
      .match(/^#+ .*/gm)
      .map(slugOf);
  return pages.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return existsSync(target) && (!anchor || slugsIn(target).includes(anchor)) ? [] : [`${page}: ${link}`];
    }),
  );
}
