import { constants, type Http2Stream } from "node:http2";
import { PassThrough, Readable } from "node:stream";
import { piecesOf } from "../../http/pieces.ts";

/* Node reports some broken HTTP/2 streams as ended, so a body counts as whole only if trailers follow it. */

/** The stream must have been opened with `waitForTrailers`. */
export function endWithTrailers(stream: Http2Stream): void {
  stream.once("wantTrailers", () => stream.closed || stream.destroyed || stream.sendTrailers({ whole: "1" }));
}

export function sendBody(stream: Http2Stream, body: Buffer | Readable): void {
  const source = Buffer.isBuffer(body) ? Readable.from(piecesOf(body, 0, body.length), { objectMode: false }) : body;
  const cut = (): void => void (source.readableEnded || stream.destroy(new Error("the body was cut short")));
  if (source.destroyed) return cut();
  source.on("error", cut).once("close", cut).pipe(stream);
}

export function cancel(stream: Http2Stream): void {
  stream.close(constants.NGHTTP2_CANCEL);
  stream.destroy();
}

/** Call it as the stream opens. The returned function gives the rest as a body that fails if it is cut short. */
export function expectBody(stream: Http2Stream): () => Readable {
  let isWhole = false;
  stream.once("trailers", () => (isWhole = true));
  return () => {
    const body = new PassThrough().on("error", () => {});
    const settle = (): void => {
      if (isWhole && stream.readableEnded) body.end();
      else body.destroy(new Error("the link broke within a body"));
    };
    if (stream.destroyed || stream.readableEnded) settle();
    else stream.once("end", settle).once("close", () => stream.readableEnded || settle());
    return stream.pipe(body, { end: false });
  };
}
