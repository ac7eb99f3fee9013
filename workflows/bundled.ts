// What a worker bundles. Any named export would become a workflow type, and hide an operation of that name.
export { dispatch as default } from './dispatch';
