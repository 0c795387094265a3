import fastify from "fastify";

/** What `GET /explain` on that replica's admin listener answers. */
export async function explainAt({ role }, query: Record<string, string | string[]>) {
  const admin = fastify();
  role.routes(admin);
  const answer = await admin.inject({ url: "/explain", query });
  return { status: answer.statusCode, ...answer.json() };
}
