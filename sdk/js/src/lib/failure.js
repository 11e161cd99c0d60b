export class Failure extends Error {
  /**
   * @param {string} message
   * @param {{code?: string, cause?: unknown}} [options]
   */
  constructor(message, options = {}) {
    super(message, options);
    this.name = "Failure";
    this.code = options.code ?? "failed";
  }
}
