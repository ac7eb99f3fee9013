/** @module dogged/http */

export { HttpError, NetworkError } from './errors';
export type { HandlerReply, KeptRequest, RouteHandler } from './exchange';
export { request, type RequestContext } from './request';
export { type DurableRoute, durableRoute, type DurableRouteOptions } from './route';
