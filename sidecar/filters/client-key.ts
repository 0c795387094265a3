import { type Address, networkOf } from "../http/address.ts";

export type ClientKey = ReturnType<typeof networkOf>;

/** Whom a ban or a limit is for. One IPv6 subscriber has a whole /64 to pick addresses from. */
export function clientKey(address: Address): ClientKey {
  return address.family === 4 ? address.words[0]! : networkOf(address, 64);
}
