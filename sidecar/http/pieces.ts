const PIECE_BYTES = 64 * 1024;
/** This is more than the streams between here and a socket can buffer. */
const TAIL_BYTES = 4 * PIECE_BYTES;

/**
 * The next piece of `body` for a reader that is at `at` and stops before `end`. The last few are copies: they wait on
 * a slow client after the reader has let go of the body, and must not keep all of it in memory uncounted.
 */
export function pieceOf(body: Buffer, at: number, end: number): Buffer {
  const piece = body.subarray(at, Math.min(at + PIECE_BYTES, end));
  return body.length > TAIL_BYTES && end - at <= TAIL_BYTES ? Buffer.from(piece) : piece;
}

export function* piecesOf(body: Buffer, start: number, end: number): Generator<Buffer> {
  for (let at = start; at < end; at += PIECE_BYTES) yield pieceOf(body, at, end);
}
