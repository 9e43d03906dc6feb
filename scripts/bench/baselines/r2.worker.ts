export default {
  async fetch(request: Request, { BUCKET }: { BUCKET: R2Bucket }): Promise<Response> {
    const key = new URL(request.url).pathname;
    if (request.method === "PUT") {
      await BUCKET.put(key, request.body);
      return new Response(null, { status: 201 });
    }
    const object = await BUCKET.get(key);
    return new Response(object?.body, { status: object ? 200 : 404 });
  },
};
