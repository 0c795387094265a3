import { isIP } from "node:net";
import { z } from "zod";
import { credentialsSecretName } from "../fields/credentials.ts";
import { keyRef } from "../fields/reference.ts";
import { anyFieldOf, integer, nonEmptyList, textMatching, type ValidationRule, withRules } from "../fields/rule.ts";
import { duration, sizeIn, timeout } from "../fields/units.ts";
import { originTls } from "./origin-tls.ts";
import { parseSqlPlaceholders } from "./sql-placeholders.ts";

const statementName = textMatching(
  63,
  /^[A-Za-z0-9][A-Za-z0-9_-]*$/,
  "a statement's name takes letters, digits, - and _",
);

const parameterName = textMatching(
  63,
  /^[A-Za-z][A-Za-z0-9_]*$/,
  "a parameter's name starts with a letter, and takes letters, digits and _",
);

export const statementParameter = z.strictObject({
  name: parameterName.describe("Its name in requests. The statement has it as `:name`."),
  type: z
    .enum(["String", "Integer", "Decimal", "Boolean"])
    .default("String")
    .describe("What an argument must be. A date is a String."),
  optional: z.boolean().optional().describe("Lets a request leave it out, which gives NULL."),
});
export type StatementParameter = z.infer<typeof statementParameter>;

const statement = z.strictObject({
  name: statementName.describe("Callers find it at this name, below the database's `path`."),
  sql: z.string().min(1).max(16_384).describe("One SQL statement, with `:name` where a parameter's value goes."),
  parameters: z
    .array(statementParameter)
    .max(64)
    .optional()
    .describe("What callers give. Each must be in the statement."),
});
type Statement = z.infer<typeof statement>;

const namesOf = (items: { name: string }[] = []): string[] => items.map(({ name }) => name);
const areDistinct = (names: string[]): boolean => new Set(names).size === names.length;
const areAmong = (names: string[], all: string[]): boolean => names.every((name) => all.includes(name));

const statementRules: ValidationRule<Statement>[] = [
  {
    isValid: ({ sql }) => parseSqlPlaceholders(sql).error !== "unclosed",
    message: "a quote or a comment is never closed",
    field: "sql",
  },
  {
    isValid: ({ sql }) => parseSqlPlaceholders(sql).error !== "positional",
    message: "write :name in place of ?, and list the name under parameters",
    field: "sql",
  },
  {
    isValid: ({ sql, parameters }) => areAmong(parseSqlPlaceholders(sql).names, namesOf(parameters)),
    message: "the statement has a :name that is not a parameter; list it under parameters",
    field: "sql",
  },
  {
    isValid: ({ sql, parameters }) => areAmong(namesOf(parameters), parseSqlPlaceholders(sql).names),
    message: "a parameter is not in the statement; write :name there, outside quotes, or remove the parameter",
    field: "parameters",
  },
  {
    isValid: ({ parameters }) => areDistinct(namesOf(parameters)),
    message: "two parameters have the same name",
    field: "parameters",
  },
];

const read = withRules(
  statement.extend({
    ttl: duration.default("1m").describe("How long a result is used if no write purges it. With 0 none is stored."),
  }),
  ...statementRules,
);
export type ReadStatement = z.infer<typeof read>;

const invalidation = z.strictObject({
  read: statementName.describe("The name of a read."),
  by: nonEmptyList(parameterName, 8)
    .optional()
    .describe("Purges only the results that have the write's arguments for these parameters. Absent: all results."),
});

const write = withRules(
  statement.extend({
    invalidates: z.array(invalidation).max(64).optional().describe("What is purged everywhere before it answers."),
  }),
  ...statementRules,
);
export type WriteStatement = z.infer<typeof write>;

export function validateDatabaseToken(token: string): string | undefined {
  return /^[!-~]{16,}$/.test(token.trim()) ? undefined : "a token takes 16 or more ASCII characters, with no spaces";
}

const URL_REMEDY = "write a URL such as mysql://mariadb:3306/shop, with no user or password";

const shape = z.strictObject({
  url: withRules(
    textMatching(512, /^mysql:\/\/([A-Za-z0-9_.-]+|\[[0-9a-fA-F:.]+\])(:[0-9]{1,5})?\/[A-Za-z0-9_$-]+$/, URL_REMEDY),
    { isValid: (url) => URL.canParse(url), message: URL_REMEDY },
  ).describe("The MySQL or MariaDB server and the database on it, such as `mysql://mariadb:3306/shop`."),
  socket: z.string().min(1).max(1024).optional().describe("A Unix socket to use in place of the URL's host and port."),
  credentialsSecretName: credentialsSecretName().describe(
    "A Secret with the database's `username` and `password`, as a `kubernetes.io/basic-auth` one has.",
  ),
  tls: originTls.optional().describe("Requires TLS. With `{}`, the public authorities are trusted. Absent: no TLS."),
  path: textMatching(
    256,
    /^\/([A-Za-z0-9_~-][A-Za-z0-9_.~-]*\/)*$/,
    "write a path that starts and ends with /, such as /db/",
  )
    .default("/db/")
    .describe("Where callers find the statements. Requests below it go to no other origin."),
  tokenSecretRef: keyRef("Secret", validateDatabaseToken).describe(
    "The token that callers must carry, as `Authorization: Bearer TOKEN` or `X-Database-Token: TOKEN`.",
  ),
  reads: z.array(read).max(256).optional().describe("Statements that a GET runs, read-only. Their results are cached."),
  writes: z.array(write).max(256).optional().describe("Statements that a POST runs, each in a transaction."),
  maxResultSize: sizeIn({ min: "1Ki", max: "16Mi" }, "maxResultSize is from 1Ki to 16Mi")
    .default("1Mi")
    .describe("The most JSON that one statement may give. With more, it fails."),
  timeouts: z
    .strictObject({
      connect: timeout.default("5s").describe("For resolving the name, connecting and logging in together."),
      statement: timeout.default("10s").describe("How long a statement may run. After that it is rolled back."),
      queue: timeout.default("10s").describe("How long a request waits for a connection under `connections.max`."),
    })
    .prefault({})
    .describe("How long to wait for the database."),
  connections: z
    .strictObject({
      max: integer(1, 1000).default(10).describe("The most that each replica of the home opens."),
      queue: integer(0, 100_000).default(1000).describe("How many requests may wait for one. Others get 503."),
    })
    .prefault({})
    .describe("Caps the load on the database."),
});
export type DatabaseSettings = z.infer<typeof shape>;

function invalidationKeysMatch({ reads = [], writes = [] }: DatabaseSettings): boolean {
  const typeIn = (owner: Statement | undefined, name: string): string | undefined =>
    owner?.parameters?.find((each) => each.name === name)?.type;
  return writes.every((own) =>
    (own.invalidates ?? []).every(({ read: target, by = [] }) => {
      const other = reads.find(({ name }) => name === target);
      return by.every((name) => typeIn(own, name) !== undefined && typeIn(own, name) === typeIn(other, name));
    }),
  );
}

// CEL cannot afford the rules that compare statements, at these lists' bounds.
export const database = withRules(
  shape,
  anyFieldOf(["reads", "writes"], "give reads, writes or both; callers can run only the statements that are listed"),
  {
    isValid: ({ reads, writes }) => areDistinct([...namesOf(reads), ...namesOf(writes)]),
    message: "two statements have the same name",
  },
  {
    isValid: ({ reads, writes = [] }) =>
      writes.every(({ invalidates = [] }) => invalidates.every((each) => namesOf(reads).includes(each.read))),
    message: "a write invalidates a read that is not listed under reads",
    field: "writes",
  },
  {
    isValid: invalidationKeysMatch,
    message: "each name under by must be a parameter of both the write and the read, with the same type",
    field: "writes",
  },
  {
    // The driver checks a certificate only against a name.
    isValid: ({ tls, url }) =>
      !tls || tls.serverName !== undefined || !isIP(new URL(url).hostname.replace(/[[\]]/g, "")),
    message: "the url has an address, so give the name in the server's certificate as tls.serverName",
    field: "tls",
  },
);
