/** A failure whose message says it all, so that it is shown with no stack. */
export class BuildError extends Error {}
