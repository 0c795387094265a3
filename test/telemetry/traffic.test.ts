import { expect, test } from "vitest";
import { TopUrls } from "../../sidecar/telemetry/top-urls.ts";
import { startFilteredSite } from "../filters/rig.ts";

test("the status and the metrics count the same requests", async () => {
  await using site = await startFilteredSite({ access: [{ action: "Deny", match: { paths: ["/denied"] } }] });
  const held = site.origin.hold("/page");
  const first = site.get("/page?a");
  await held.arrived;
  site.clock.advance(0.2);
  held.answer("page", { maxAge: 60 });
  await first;
  for (const target of ["/page?a", "/page?a", "/denied"]) await site.get(target);
  await site.logged(4);

  expect(site.traffic()).toEqual({
    requests: 4,
    bytes: 30,
    byResult: { miss: { requests: 1, bytes: 4 }, hit: { requests: 2, bytes: 8 }, refused: { requests: 1, bytes: 18 } },
    byReason: [
      { result: "miss", reason: "cold", requests: 1 },
      { result: "refused", reason: "denied", requests: 1 },
    ],
    byStatusClass: { "2xx": 3, "4xx": 1 },
    topUrls: [{ url: `http://${site.address}/page`, requests: 3, hits: 2, bytes: 12 }],
    bannedClients: 0,
    droppedLogRecords: 0,
  });
  expect((await site.metrics.metrics()).split("\n")).toEqual(
    expect.arrayContaining([
      'spindrift_requests_total{result="hit",reason=""} 2',
      'spindrift_requests_total{result="miss",reason="cold"} 1',
      'spindrift_responses_total{class="2xx"} 3',
      'spindrift_response_bytes_total{result="hit"} 8',
      'spindrift_request_duration_seconds_bucket{result="miss",le="0.1"} 0',
      'spindrift_request_duration_seconds_bucket{result="miss",le="0.25"} 1',
      'spindrift_request_duration_seconds_bucket{result="hit",le="+Inf"} 2',
      'spindrift_request_duration_seconds_sum{result="miss"} 0.2',
      'spindrift_request_duration_seconds_count{result="hit"} 2',
      'spindrift_refusals_total{reason="denied"} 1',
      "spindrift_banned_clients 0",
      "spindrift_access_log_dropped_total 0",
    ]),
  );
});

test("the top URLs stand out of a flood of others, even one that comes late", () => {
  const top = new TopUrls();
  let nowMs = 0;
  const see = (target: string) => top.count({ scheme: "http", authority: "a.test", target }, true, 1, (nowMs += 0.05));
  for (let i = 0; i < 400_000; i++) see(i % 2 ? "/early" : `/once/${i}`);
  for (let i = 0; i < 400_000; i++) see(i % 4 ? `/again/${i}` : "/late");
  const [early, late] = top.report();
  expect([early.url, late.url]).toEqual(["http://a.test/early", "http://a.test/late"]);
  expect(Math.abs(early.requests / 200_000 - 1)).toBeLessThan(0.2);
  expect(Math.abs(late.requests / 100_000 - 1)).toBeLessThan(0.2);
  expect(top.report()).toHaveLength(20);
});
