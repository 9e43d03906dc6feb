/**
 * Stands in for @ndn/packet in the package's types. Its own types need Node's, which a browser's project lacks.
 * Only `Signer` is public. The others appear in declarations that no entry exports.
 */

/** Any NDNts `Signer`. */
export interface Signer {
  sign(packet: never): Promise<void>;
}
export type Component = unknown;
export type Data = unknown;
export type Name = unknown;
