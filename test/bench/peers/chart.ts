const [WIDTH, LEFT, BAR, ROW] = [720, 90, 560, 18];

/** Groups of bars as SVG. Each group has a scale of its own, and its first bar stands out. */
export function drawChart(heading: string, groups: { title: string; values: [string, number][] }[]) {
  let y = 22;
  const marks = [`<text x="12" y="${y}" font-size="15" font-weight="bold">${heading}</text>`];
  for (const { title, values } of groups) {
    marks.push(`<text x="12" y="${(y += ROW + 12)}" font-weight="bold">${title}</text>`);
    const longest = Math.max(...values.map(([, value]) => value));
    for (const [index, [name, value]] of values.entries()) {
      const width = Math.round((BAR * value) / longest);
      marks.push(
        `<text x="${LEFT - 8}" y="${(y += ROW)}" text-anchor="end">${name}</text>`,
        `<rect x="${LEFT}" y="${y - 11}" width="${width}" height="13" fill="${index === 0 ? "#0b6fb8" : "#b4bcc4"}"/>`,
        `<text x="${LEFT + width + 6}" y="${y}">${Math.round(value)}</text>`,
      );
    }
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + ROW}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="white"/>',
    ...marks,
    "</svg>\n",
  ].join("\n");
}
