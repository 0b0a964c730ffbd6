// Holds the links as a CSR matrix: node i's links run from starts[i] up to starts[i + 1].

export class Network {
  constructor({ starts, targets, weights, escapes }) {
    Object.assign(this, { starts, targets, weights, escapes });
    this.size = starts.length - 1;
    // The weights were rounded for the page, so rescale each row to conserve probability.
    for (let node = 0; node < this.size; node++) {
      let total = 0;
      for (let link = starts[node]; link < starts[node + 1]; link++) total += weights[link];
      const factor = total > 0 ? (1 - escapes[node]) / total : 0;
      for (let link = starts[node]; link < starts[node + 1]; link++) weights[link] *= factor;
    }
  }

  /**
   * Return each node's distance from the hub by breadth-first search, with -1 for unreachable.
   * `counts[d]` is the number of nodes at distance d.
   */
  distancesFrom(hub) {
    const { starts, targets } = this;
    const distances = new Int32Array(this.size).fill(-1);
    const queue = new Int32Array(this.size);
    const counts = [];
    let reached = 1;
    let sum = 0;
    queue[0] = hub;
    distances[hub] = 0;
    for (let next = 0; next < reached; next++) {
      const node = queue[next];
      const distance = distances[node];
      if (distance === counts.length) counts.push(0);
      counts[distance]++;
      sum += distance;
      for (let link = starts[node], end = starts[node + 1]; link < end; link++) {
        const target = targets[link];
        if (distances[target] >= 0) continue;
        distances[target] = distance + 1;
        queue[reached++] = target;
      }
    }
    return { distances, counts, reached, mean: sum / reached, max: counts.length - 1 };
  }

  /**
   * Return the most probable of the shortest routes from the hub to `goal`, or null if there is
   * none. `distances` are those from the hub. The probability is given as its log10.
   */
  routeTo(goal, distances) {
    if (distances[goal] < 0) return null;
    const { starts, targets, weights } = this;
    const nearer = [...distances.keys()].filter(
      (node) => distances[node] >= 0 && distances[node] < distances[goal],
    );
    const logs = Float64Array.from(distances, (distance) => (distance ? -Infinity : 0));
    const parents = new Int32Array(this.size).fill(-1);
    for (const node of nearer.sort((a, b) => distances[a] - distances[b])) {
      for (let link = starts[node]; link < starts[node + 1]; link++) {
        const [target, log] = [targets[link], logs[node] + Math.log10(weights[link])];
        if (distances[target] !== distances[node] + 1) continue;
        if (parents[target] < 0 || log > logs[target])
          [parents[target], logs[target]] = [node, log];
      }
    }
    const nodes = [goal];
    while (parents[nodes.at(-1)] >= 0) nodes.push(parents[nodes.at(-1)]);
    return { nodes: nodes.reverse(), log10: logs[goal] };
  }

  /** Return the density after one transition: next_j = Σ_i density_i P_ij. */
  advance(density) {
    const { starts, targets, weights } = this;
    const next = new Float64Array(this.size);
    for (let node = 0; node < this.size; node++) {
      const mass = density[node];
      if (mass === 0) continue;
      for (let link = starts[node], end = starts[node + 1]; link < end; link++) {
        next[targets[link]] += mass * weights[link];
      }
    }
    return next;
  }

  /** Return a node's outgoing links as `{target, weight}`, the likeliest first. */
  linksOf(node) {
    const links = [];
    for (let link = this.starts[node]; link < this.starts[node + 1]; link++) {
      links.push({ target: this.targets[link], weight: this.weights[link] });
    }
    return links.sort((a, b) => b.weight - a.weight);
  }

  outDegrees() {
    return this.starts.subarray(1).map((end, node) => end - this.starts[node]);
  }

  inDegrees() {
    const degrees = new Int32Array(this.size);
    for (let link = 0; link < this.targets.length; link++) degrees[this.targets[link]]++;
    return degrees;
  }
}

/** The steps between cached densities, which trades memory for time. It is a judgement. */
const KEPT_EVERY = 20;

/** Evolves a density that starts in one node, and caches some steps to go back in time quickly. */
export class Evolution {
  constructor(network, start) {
    this.network = network;
    this.density = new Float64Array(network.size);
    this.density[start] = 1;
    this.time = 0;
    this.kept = [this.density];
  }

  /** Return the density after `time` transitions. */
  at(time) {
    const nearest = Math.min(Math.floor(time / KEPT_EVERY), this.kept.length - 1);
    if (time < this.time || nearest * KEPT_EVERY > this.time) {
      [this.time, this.density] = [nearest * KEPT_EVERY, this.kept[nearest]];
    }
    while (this.time < time) {
      this.density = this.network.advance(this.density);
      if (++this.time % KEPT_EVERY === 0) this.kept[this.time / KEPT_EVERY] = this.density;
    }
    return this.density;
  }
}
