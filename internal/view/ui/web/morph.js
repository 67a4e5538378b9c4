// @ts-check
// Changes a page in place, so that focus, scrolling, selections and what is typed all stay.

/** @type {(node: Node) => string} */
const keyOf = (node) => (node instanceof Element ? node.getAttribute("data-key") ?? "" : "");

/**
 * Gives parent the children of model. A child is kept if model has one of its kind with the same data-key.
 * @param {Element} parent
 * @param {Element | DocumentFragment} model
 */
export function morphChildren(parent, model) {
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  /** @type {(node: Node) => string} */
  const kindOf = (node) => `${node.nodeName} ${keyOf(node)}`;
  for (const child of Array.from(parent.childNodes).reverse()) {
    const kind = spare.get(kindOf(child)) ?? [];
    spare.set(kindOf(child), kind);
    kind.push(child);
  }
  const wanted = Array.from(model.childNodes, (next) => {
    const old = spare.get(kindOf(next))?.pop();
    if (old) morph(old, next);
    return old ?? next;
  });
  // Moving a node takes its focus away, so the surplus goes first and the rest mostly stay where they are.
  for (const surplus of spare.values()) for (const child of surplus) child.remove();
  let at = parent.firstChild;
  for (const child of wanted) {
    if (child === at) at = at.nextSibling;
    else parent.insertBefore(child, at);
  }
}

/**
 * @param {ChildNode} old
 * @param {ChildNode} next
 */
function morph(old, next) {
  if (!(old instanceof Element && next instanceof Element)) {
    if (old.nodeValue !== next.nodeValue) old.nodeValue = next.nodeValue;
    return;
  }
  // Only the scripts know which fields have a mistake.
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name) && name !== "aria-invalid") old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  // The scripts fill these themselves.
  if (!old.hasAttribute("data-own")) morphChildren(old, next);
}
