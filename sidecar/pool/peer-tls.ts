import { hkdfSync } from "node:crypto";
import type { Socket } from "node:net";
import { connect, type TlsOptions, type TLSSocket } from "node:tls";

/** Every path on the peer listener starts with this. A release that changes the protocol serves the old one too. */
export const PEER_PROTOCOL = "v1";
/** A head travels in one field, and an origin's tags can be long. */
export const MAX_HEAD_BYTES = 2 ** 20;

const IDENTITY = "spindrift-pool";
const TLS = { minVersion: "TLSv1.3", ciphers: "TLS_AES_128_GCM_SHA256" } as const;

/**
 * Peers speak TLS with a pre-shared key. Each side proves that it has the pool's key without sending it, nothing can be
 * replayed, and the cookies and private answers that pass between replicas are encrypted.
 */
export class PeerTls {
  #key = Buffer.alloc(0);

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

export type PeerDial = (address: string) => Socket;
