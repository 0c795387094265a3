export const PAGE_STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f4f6f8, #0e1217);
  --card: light-dark(#ffffff, #171d24);
  --rule: light-dark(#e2e7ec, #29323c);
  --text: light-dark(#18212b, #e5eaf0);
  --muted: light-dark(#566370, #98a5b3);
  --accent: light-dark(#0b6bcb, #5eb0f9);
  --good: light-dark(#14753f, #56cc8b);
  --warn: light-dark(#955800, #eeb04f);
  --bad: light-dark(#bd2130, #ff8089);
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--text); font: 14px/1.45 Inter, system-ui, sans-serif; }
main { max-width: 1240px; margin: 0 auto; padding: 20px; display: grid; gap: 14px; grid-template-columns: minmax(0, 1fr); }
a { color: var(--accent); text-underline-offset: 3px; }
p { margin: 0; }
code { font: 0.9em ui-monospace, Menlo, Consolas, monospace; }

header { display: flex; flex-wrap: wrap; gap: 6px 14px; align-items: center; overflow-wrap: anywhere; }
header svg { width: 38px; }
h1 { margin: 0; font-size: 20px; line-height: 1.2; }
nav { margin-left: auto; display: flex; flex-wrap: wrap; gap: 14px; align-items: center; }
nav .state { padding: 3px 12px; border-radius: 99px; background: var(--card); border: 1px solid var(--rule); }

section, [role="alert"] { min-width: 0; padding: 12px 16px; background: var(--card); border: 1px solid var(--rule); border-radius: 10px; }
h2 { margin: 0 0 2px; font-size: 13px; font-weight: 500; color: var(--muted); }
[role="alert"] { border-color: var(--bad); color: var(--bad); overflow-wrap: anywhere; }
.row { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(100%, var(--least, 480px)), 1fr)); }
.tiles { --least: 160px; }
.charts { --least: 300px; }
.tables h2 { margin-bottom: 6px; font-size: 14px; font-weight: 600; color: var(--text); }
.tables section { overflow-x: auto; }
.figure { font-size: 24px; font-weight: 600; letter-spacing: -0.02em; }
.muted { color: var(--muted); font-size: 13px; }

table { width: 100%; border-collapse: collapse; font-size: 13px; }
th { font-size: 12px; font-weight: 500; color: var(--muted); }
th, td { padding: 6px 14px 6px 0; text-align: left; vertical-align: baseline; }
th.text { overflow-wrap: anywhere; }
td { border-top: 1px solid var(--rule); overflow-wrap: anywhere; unicode-bidi: isolate; }
td.text { min-width: 120px; }
:is(th, td):last-child { padding-right: 0; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.term, .state { white-space: nowrap; }
.state::before { content: ""; display: inline-block; width: 8px; height: 8px; margin-right: 6px; border-radius: 50%; background: currentColor; }
.good { color: var(--good); }
.warn { color: var(--warn); }
.bad { color: var(--bad); }

svg { display: block; width: 100%; color: var(--accent); }
.plot { width: calc(100% - 52px); height: 96px; margin: 12px 0 22px 52px; }
.plot, .plot svg { overflow: visible; }
.plot path { vector-effect: non-scaling-stroke; }
svg text { font-size: 11px; fill: var(--muted); }
svg line { stroke: var(--rule); }
.curve { fill: none; stroke: currentColor; stroke-width: 1.75; stroke-linejoin: round; stroke-linecap: round; }
.area { fill: currentColor; opacity: 0.12; }
.bar { height: 6px; margin: 4px 0; border-radius: 3px; background: var(--rule); }
.bar rect { fill: currentColor; }
td .bar { display: inline-block; width: 56px; margin: 0 0 1px 8px; }
@media (max-width: 560px) { main { padding: 12px; } td .bar { display: none; } header div { flex: 1 1 70%; } }
`;
