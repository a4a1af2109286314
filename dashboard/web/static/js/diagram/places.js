// Lays a feeder out at its own coordinates, in units of its usual line's length.

const LEAST_PLACED = 0.25;
const STRAY = 20;
const STUB = 0.4;
const MOST_CELLS = 1e5;

const quantile = (values, share) => Float64Array.from(values).sort()[Math.floor(share * (values.length - 1))];

/** Sets `x` and `y` of every node, and gives the size of the map; or null, with too few places. */
export function atPlaces(nodes, trees, places) {
  const points = projected(Object.entries(places ?? {}).filter(([bus]) => nodes.has(bus)));
  const order = trees.flatMap((tree) => tree.nodes);
  // The nearest place above each bus, and below it.
  const [above, below, spans] = [new Map(), new Map(), []];
  for (const node of order) {
    const [own, last] = [points.get(node.bus), above.get(node.parent)];
    above.set(node, own ?? last);
    if (own && last) spans.push(Math.hypot(own.x - last.x, own.y - last.y));
  }
  const lengths = spans.filter(Boolean);
  if (points.size < LEAST_PLACED * nodes.size || !lengths.length) return null;
  const unit = Math.max(quantile(lengths, 0.5), quantile(lengths, 1) / MOST_CELLS);
  for (const node of order.toReversed()) {
    const own = points.get(node.bus);
    const next = node.children.map((child) => below.get(child)).find(Boolean);
    below.set(node, own ? { x: own.x / unit, y: own.y / unit, hops: 1 } : next && { ...next, hops: next.hops + 1 });
  }
  const taken = new Set([...points.values()].map(({ x, y }) => spot(x / unit, y / unit)));
  const used = new Set();
  const { x: anyX, y: anyY } = below.get(order.find((node) => below.get(node)));
  for (const node of order) {
    const [from, goal] = [node.parent ?? below.get(node) ?? { x: anyX, y: anyY }, below.get(node)];
    // A bus with no place lies on the way to the next that has one.
    const share = goal ? 1 / goal.hops : 0;
    node.x = from.x + share * ((goal?.x ?? 0) - from.x);
    node.y = from.y + share * ((goal?.y ?? 0) - from.y);
    const key = spot(node.x, node.y);
    node.stub = used.has(key) || (share < 1 && taken.has(key));
    if (node.stub) stepAside(node, from, taken);
    else node.heading = Math.atan2(node.y - from.y, node.x - from.x);
    used.add(spot(node.x, node.y));
    taken.add(spot(node.x, node.y));
  }
  return boxed(order);
}

const spot = (x, y) => `${Math.round((4 * x) / STUB)} ${Math.round((4 * y) / STUB)}`;

/** A bus that would hide another goes on a short stub, as a service drop leaves a pole. */
function stepAside(node, from, taken) {
  const { x, y } = node;
  node.heading = (from.heading ?? 0) + (from.stub ? 0 : Math.PI / 2);
  for (let turn = 0; turn < 40; turn++) {
    const reach = STUB * Math.sqrt(1 + Math.floor(turn / 4));
    node.x = x + reach * Math.cos(node.heading);
    node.y = y + reach * Math.sin(node.heading);
    if (!taken.has(spot(node.x, node.y))) return;
    node.heading += 2.4; // the golden angle, which never comes round to the same spot
  }
}

/** With north up and degrees of longitude at their true width, and without strays such as 0, 0. */
function projected(places) {
  if (!places.length) return new Map();
  const [x, y] = [0, 1].map((axis) => quantile(places.map(([, at]) => at[axis]), 0.5));
  const distances = places.map(([, at]) => Math.hypot(at[0] - x, at[1] - y));
  const reach = quantile(distances, 0.8);
  const inDegrees = Math.abs(x) <= 180 && Math.abs(y) < 85 && reach < 1;
  const width = inDegrees ? Math.cos((y * Math.PI) / 180) : 1;
  const kept = places.filter((_, index) => !reach || distances[index] <= STRAY * reach);
  return new Map(kept.map(([bus, at]) => [bus, { x: (at[0] - x) * width, y: y - at[1] }]));
}

function boxed(nodes) {
  const [columns, rows] = ["x", "y"].map((axis) => {
    let [least, most] = [Infinity, -Infinity];
    for (const node of nodes) [least, most] = [Math.min(least, node[axis]), Math.max(most, node[axis])];
    for (const node of nodes) node[axis] -= least;
    return most - least + 1;
  });
  return { columns, rows };
}
