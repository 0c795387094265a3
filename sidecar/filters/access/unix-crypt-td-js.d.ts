declare module "unix-crypt-td-js" {
  export default function desCrypt(password: number[], salt: string): string;
}
