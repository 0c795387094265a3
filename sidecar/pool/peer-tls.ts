import { hkdfSync } from "node:crypto";
import { connect, type TlsOptions, type TLSSocket } from "node:tls";
import type { Bundle } from "../../crds/rendered.ts";
import type { Component, PreparedChange } from "../runtime/component.ts";

/** A head travels in one field, and an origin's tags can be long. */
export const MAX_HEAD_BYTES = 2 ** 20;

const IDENTITY = "spindrift-pool";
const TLS = { minVersion: "TLSv1.3", ciphers: "TLS_AES_128_GCM_SHA256" } as const;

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
    return { ...TLS, handshakeTimeout: 10_000, pskCallback: () => this.#key };
  }

  /** `address` is `host:port`. */
  dial(address: string): TLSSocket {
    const colon = address.lastIndexOf(":");
    const socket = connect({
      ...TLS,
      host: address.slice(0, colon).replace(/^\[|\]$/g, ""),
      port: Number(address.slice(colon + 1)),
      pskCallback: () => ({ identity: IDENTITY, psk: this.#key }),
      // A server may answer with a certificate in place of the key, and none of those is trusted.
      ca: [],
      checkServerIdentity: (_host, { raw }) => (raw ? new Error("the peer does not have the pool's key") : undefined),
    });
    return socket.setNoDelay(true);
  }
}
