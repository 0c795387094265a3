// Written by hand: the libraries take a line that they cannot read for a user whose password is that text.

const CRYPT = "[./0-9A-Za-z]";
const SCHEMES = {
  bcrypt: new RegExp(`^\\$2[aby]\\$(?<cost>0[4-9]|[12][0-9]|3[01])\\$${CRYPT}{53}$`),
  md5: new RegExp(`^\\$(apr1|1)\\$[!-#%-~]{0,8}\\$${CRYPT}{22}$`),
  sha1: /^\{SHA\}[0-9A-Za-z+/]{27}=$/,
  sha2: new RegExp(`^\\$(?=5.*\\$.{43}$|6.*\\$.{86}$)[56]\\$(rounds=(?<rounds>[0-9]+)\\$)?[!-#%-~]{0,16}\\$${CRYPT}+$`),
  des: new RegExp(`^${CRYPT}{13}$`),
};
/** Above these, one check takes seconds, and every other login waits behind it. */
const MAX_COST = 15;
const MAX_ROUNDS = 1_000_000;

export interface PasswordHash {
  scheme: keyof typeof SCHEMES;
  text: string;
}

function readHash(text: string): PasswordHash | string {
  for (const [scheme, pattern] of Object.entries(SCHEMES)) {
    const found = pattern.exec(text);
    if (!found) continue;
    if (Number(found.groups?.cost) > MAX_COST) return `has a bcrypt cost above ${MAX_COST}; lower it with htpasswd -C`;
    if (Number(found.groups?.rounds) > MAX_ROUNDS) return `has over ${MAX_ROUNDS} rounds; lower them with htpasswd -r`;
    return { scheme: scheme as PasswordHash["scheme"], text };
  }
  return "holds no bcrypt, apr1, SHA or crypt hash; make the line with htpasswd -nB USER";
}

/** The hashes by user, or what is wrong with the file. The message never quotes the file. */
export function readHtpasswd(file: string): Map<string, PasswordHash> | string {
  if (/[\0\uFFFD]/.test(file)) return "the htpasswd file is not UTF-8 text; save it as UTF-8";
  const users = new Map<string, PasswordHash>();
  for (const [index, spaced] of file.split(/\r\n|\r|\n/).entries()) {
    // Trimming also takes off a byte-order mark.
    const line = spaced.trim();
    if (line === "" || line.startsWith("#")) continue;
    const [name, text] = line.split(":").map((part) => part.trim());
    const where = `line ${index + 1} of the htpasswd file`;
    if (!name || text === undefined) return `${where} is not USER:HASH; make it with htpasswd -nB USER`;
    const [user, hash] = [name.normalize(), readHash(text)];
    if (typeof hash === "string") return `${where} ${hash}`;
    if (users.has(user)) return `${where} names a user for the second time; remove one of the two lines`;
    users.set(user, hash);
  }
  return users.size > 0 ? users : "the htpasswd file names no user; add one with htpasswd -nB USER";
}
