/** What the library uses and Node 20 lacks. The bundler puts these in place, so no global is changed. */
function withResolvers<T>(): PromiseWithResolvers<T> {
  let settle!: Omit<PromiseWithResolvers<T>, "promise">;
  const promise = new Promise<T>((resolve, reject) => {
    settle = { resolve, reject };
  });
  return { promise, ...settle };
}

export { withResolvers as "Promise.withResolvers" };
