// Clients put the URL in an error's message, and an error ends up in logs and in history.

/** Webhooks carry their secret in the path. A shorter part is most likely a word. */
export const LEAST_PATH_SECRET_LENGTH = 12;
export const MASK = '***';

const URL_IN_TEXT = /\b([a-z][a-z0-9+.-]{0,30}:\/\/)([^\s"<>`]+)/gi;
/** A URL with no origin: after a method or a word such as "url", or anywhere if it has a query. */
const PATH_AFTER_WORD =
  /\b((?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|url|URL|uri|URI|request to)["':= ]{1,4})(\/[^\s"<>`]+)/g;
const PATH_WITH_QUERY = /(^|[\s"'(=])(\/[^\s"<>`?]{0,2000}\?[^\s"<>`]+)/g;
const CLOSING_MARKS = /[.,:;)\]']{1,5}$/;

function maskPath(target: string): string {
  const [, path = '', parameters = ''] = /^([^?#]*)(.*)$/s.exec(target) ?? [];
  const isSecret = (part: string): boolean => part.length >= LEAST_PATH_SECRET_LENGTH || /.:./.test(part);
  const parts = path.split('/').map((part) => (isSecret(part) ? MASK : part));
  return parts.join('/') + parameters.replace(/([?#&](?:[^=&#]*=)?)[^&#]+/g, `$1${MASK}`);
}

function maskAfterScheme(rest: string): string {
  // A password may hold any character, so in "user:…@host" the login runs to the last "@".
  const login = /^[^/?#:]*:(?!\d+(?:[/?#]|$)).*@|^[^/?#]*@/.exec(rest)?.[0] ?? '';
  const [, host = '', target = ''] = /^([^/?#]*)(.*)$/s.exec(rest.slice(login.length)) ?? [];
  return `${login && `${MASK}@`}${host}${maskPath(target)}`;
}

/** The sentence's own punctuation is no part of the URL. */
function keepingEnd(text: string, mask: (text: string) => string): string {
  const end = CLOSING_MARKS.exec(text)?.[0] ?? '';
  return mask(text.slice(0, text.length - end.length)) + end;
}

/** Masks the login, the query's values and the long parts of the path, in every URL of the text. */
export function maskUrls(text: string): string {
  if (!text.includes('/')) return text;
  const path = (_all: string, before: string, target: string): string => before + keepingEnd(target, maskPath);
  return text
    .replace(URL_IN_TEXT, (url, scheme: string, rest: string) =>
      scheme === 'file://' ? url : scheme + keepingEnd(rest, maskAfterScheme),
    )
    .replace(PATH_AFTER_WORD, path)
    .replace(PATH_WITH_QUERY, path);
}
