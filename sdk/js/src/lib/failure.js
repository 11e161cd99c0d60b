import { toDelay } from "./checks.js";

export const RETRY_LATER = "retry_later";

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

export class RetryLater extends Failure {
  /**
   * @param {string} message
   * @param {{delayMs?: number, cause?: unknown}} [options]
   */
  constructor(message, { delayMs, ...options } = {}) {
    super(message, { ...options, code: RETRY_LATER });
    this.name = "RetryLater";
    this.delayMs = delayMs === undefined ? undefined : toDelay(delayMs);
  }
}
