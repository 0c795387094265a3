// The few parts of the DOM that the page uses. TypeScript's DOM library would add its globals to the whole sidecar.
export interface Element {
  childNodes: Iterable<Element>;
  cloneNode(): Element;
  isEqualNode(other: Element): boolean;
  append(child: Element): void;
  replaceWith(other: Element): void;
  remove(): void;
  setAttribute(name: string, value: string): void;
  replaceChildren(...children: (Element | string)[]): void;
}

declare const document: {
  title: string;
  createElement(tag: string): Element;
  createElementNS(namespace: string, tag: string): Element;
  getElementById(id: string): Element;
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

/** Keeps the nodes that have not changed, and with them the reader's focus, selection and scrolling. */
function patch(shown: Element, wanted: Element): void {
  const [olds, news] = [[...shown.childNodes], [...wanted.childNodes]];
  for (const [index, child] of news.entries()) {
    const old = olds[index];
    if (!old) shown.append(child);
    else if (old.cloneNode().isEqualNode(child.cloneNode())) patch(old, child);
    else old.replaceWith(child);
  }
  for (const old of olds.slice(news.length)) old.remove();
}

export function renderPage(title: string, children: Child[]): void {
  document.title = title;
  patch(document.getElementById("page"), html("main", {}, ...children));
}
