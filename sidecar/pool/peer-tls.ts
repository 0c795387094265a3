import { hkdfSync } from "node:crypto";
import { connect, type ConnectionOptions, type TlsOptions, type TLSSocket } from "node:tls";
import type { Bundle } from "../../crds/rendered.ts";
import { splitEndpoint } from "../../crds/shared/address.ts";
import type { Component, PreparedChange } from "../runtime/component.ts";

/** A head travels in one field, and an origin's tags can be long. */
export const MAX_HEAD_BYTES = 2 ** 20;

const IDENTITY = "spindrift-pool";
export const PSK_TLS = { minVersion: "TLSv1.3", ciphers: "TLS_AES_128_GCM_SHA256" } as const;

/** Options for a TLS client that trusts only a server with the same pre-shared key. */
export function pskClientOptions(key: { identity: string; psk: Buffer }, untrusted: () => Error): ConnectionOptions {
  return {
    ...PSK_TLS,
    pskCallback: () => key,
    // A server may present a certificate in place of the key, and no certificate is trusted.
    ca: [],
    checkServerIdentity: (_host, { raw }) => (raw ? untrusted() : undefined),
  };
}

/**
 * Peers speak TLS with a pre-shared key. Each side proves that it has the pool's key without sending it, nothing can be
 * replayed, and the cookies and private answers that pass between replicas are encrypted.
 */
export class PeerTls implements Component {
  #key = Buffer.alloc(0);

  prepare({ secrets }: Bundle): PreparedChange {
    return { commit: () => this.setPoolKey(secrets.poolKey) };
  }

  setPoolKey(poolKey: string): void {
    this.#key = Buffer.from(hkdfSync("sha256", poolKey, "", IDENTITY, 32));
  }

  serverOptions(): TlsOptions {
    return { ...PSK_TLS, handshakeTimeout: 10_000, pskCallback: () => this.#key };
  }

  /** `address` is `host:port`. */
  dial(address: string): TLSSocket {
    const untrusted = (): Error => new Error("the peer does not have the pool's key");
    const options = pskClientOptions({ identity: IDENTITY, psk: this.#key }, untrusted);
    return connect({ ...options, ...splitEndpoint(address) }).setNoDelay(true);
  }
}
