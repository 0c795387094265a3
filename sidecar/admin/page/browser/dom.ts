// The little of the DOM that the page uses. TypeScript's own DOM library would add its globals to the whole sidecar.
export interface Element {
  setAttribute(name: string, value: string): void;
  replaceChildren(...children: (Element | string)[]): void;
}

declare const document: {
  title: string;
  createElement(tag: string): Element;
  createElementNS(namespace: string, tag: string): Element;
  getElementById(id: string): Element;
  getSelection(): { isCollapsed: boolean } | null;
};

/** A string always becomes a text node, so nothing that a client sent can become markup. */
export type Child = Element | string | false | undefined;
type Attributes = Record<string, string | number>;

function filled(element: Element, attributes: Attributes, children: Child[]): Element {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.replaceChildren(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

export function html(tag: string, attributes: Attributes, ...children: Child[]): Element {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes, ...children: Child[]): Element {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Leaves the page alone while its reader has text selected, so that a URL can be copied. */
export function show(title: string, children: Child[]): void {
  document.title = title;
  if (document.getSelection()?.isCollapsed !== false) filled(document.getElementById("page"), {}, children);
}
