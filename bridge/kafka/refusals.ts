import { messageOf } from '../../core/format/errors/error-record';
import { causeChain, fieldOf } from '../../core/policy/error-classes';

const REFUSALS =
  /AUTHORIZATION_FAILED|SASL_AUTHENTICATION_FAILED|UNSUPPORTED_SASL|INCONSISTENT_GROUP|INVALID_GROUP_ID|INVALID_SESSION/;

/** By the name of Kafka's error code. */
export function hasType(error: unknown, type: RegExp): boolean {
  return causeChain(error).some((link) => type.test(String(fieldOf(link, 'type'))));
}

/** Amazon MSK limits the rate of logins, and answers one too many as it does a wrong password. */
export function isLoginThrottled(error: unknown): boolean {
  return causeChain(error).some((link) => /Too many connects/i.test(messageOf(link)));
}

/** Kafka said no, and would say so again. */
export function isRefusal(error: unknown): boolean {
  if (isLoginThrottled(error)) return false;
  const badLogin = (link: unknown): boolean =>
    fieldOf(link, 'name') === 'KafkaJSSASLAuthenticationError' &&
    !/connection|not connected|timed out/i.test(messageOf(link));
  return hasType(error, REFUSALS) || causeChain(error).some(badLogin);
}

/** The broker answered, with an error code. Any other failure leaves the connection in an unknown state. */
export function isAnswer(error: unknown): boolean {
  return (
    !isLoginThrottled(error) &&
    /^KafkaJS(ProtocolError|MemberIdRequired|AggregateError)$/.test(String(fieldOf(error, 'name')))
  );
}
