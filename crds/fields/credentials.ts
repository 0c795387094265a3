import { objectName, refersTo } from "./reference.ts";

type Data = Record<string, string>;

/** Strips the byte order marks and line ends that a Secret has if it was made from files. */
export function readCredentials({ username = "", password = "" }: Data): { username: string; password: string } {
  return { username: username.trim(), password: password.replace(/^\uFEFF|\r?\n$/g, "") };
}

export function validateCredentials(data: Data): string | undefined {
  return readCredentials(data).username ? undefined : "its username is empty; give the keys username and password";
}

/** The name of a Secret that is laid out as a `kubernetes.io/basic-auth` one. */
export function credentialsSecretName(validate = validateCredentials): typeof objectName {
  return refersTo(objectName.clone(), (name) => ({ kind: "Secret", name, keys: ["username", "password"], validate }));
}
