/** What the client uses of `ws`. The package's own types would let Node's globals pass the browser's type check. */
export default class Socket {
  constructor(url: URL, options: object);
  once(event: "upgrade", listener: (response: { socket: { cork(): void; uncork(): void } }) => void): void;
  terminate(): void;
}
