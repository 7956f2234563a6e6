/** What a driver threw. */
export type DriverError = Readonly<Record<string, unknown>>;

/** Tells apart the errors of a database that a read can do something about. */
export interface ErrorKinds {
  /** It refused a statement without running it: for its syntax, a name or a privilege. */
  isRefusal(error: DriverError): boolean;
  /** It ran nothing, because an earlier statement of the transaction had failed. */
  isAfterFailure?(error: DriverError): boolean;
  /** A statement or a value was too large, so that a smaller one may do. */
  isTooLarge?(error: DriverError): boolean;
  /** A recursive CTE took more rounds than the server allows. */
  recursedTooDeep?(error: DriverError): boolean;
}
