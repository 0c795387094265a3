export const TOKEN = "a-token-for-the-tests";
export const BEARER = { authorization: `Bearer ${TOKEN}` };
export const SECRETS = { db: { username: "shop", password: "p@ss word\n", token: `${TOKEN}\n` } };

const id = { name: "id", type: "Integer" };
const price = { name: "price", type: "Decimal" };

export const READS = [
  { name: "product", sql: "SELECT name, price FROM products WHERE id = :id", parameters: [id] },
  { name: "named", sql: "SELECT id, price FROM products WHERE name = :name", parameters: [{ name: "name" }] },
  { name: "all", sql: "SELECT id, price FROM products ORDER BY id", ttl: "1h" },
];

export const WRITES = [
  {
    name: "set-price",
    sql: "UPDATE products SET price = :price WHERE id = :id",
    parameters: [id, price],
    invalidates: [{ read: "product", by: ["id"] }, { read: "all" }],
  },
  {
    name: "add",
    sql: "INSERT INTO products (name, price) VALUES (:name, :price)",
    parameters: [{ name: "name" }, { ...price, optional: true }],
    invalidates: [{ read: "named", by: ["name"] }, { read: "all" }],
  },
];

/** `server` gives the `url`, and the `socket` if there is one. */
export function databaseOf(server: object, more = {}) {
  const references = { credentialsSecretName: "db", tokenSecretRef: { name: "db", key: "token" } };
  return { ...server, ...references, reads: READS, writes: WRITES, ...more };
}

function withJson(response) {
  return { ...response, json: JSON.parse(response.body) };
}

export async function read(replica, call: string, headers = {}) {
  return withJson(await replica.get(`/db/${call}`, { ...BEARER, ...headers }));
}

export async function write(replica, name: string, values: object | string = {}, options = {}) {
  const body = typeof values === "string" ? values : JSON.stringify(values);
  const headers = { ...BEARER, "content-type": "application/json", ...options.headers };
  return withJson(await replica.request(`/db/${name}`, { method: "POST", body, ...options, headers }));
}
