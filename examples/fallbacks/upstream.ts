// The services that the example calls. What is asked for decides how they fail.
import express from 'express';
import { listen, type Listening } from '../listen';

export function startUpstream(): Promise<Listening> {
  const app = express();
  app.get(
    '/movies/1',
    (_request, response) => void response.json({ id: '1', title: 'Metropolis', director: 'Fritz Lang', rating: 8 }),
  );
  app.get('/teams/payments', (_request, response) => void response.json(['employee-1', 'employee-2']));
  app.get('/teams/garbled', (_request, response) => void response.send('<html>'));
  app.get('/teams/cut-off', (request) => void request.socket.destroy());
  app.use((_request, response) => void response.sendStatus(503));
  return listen(app);
}
