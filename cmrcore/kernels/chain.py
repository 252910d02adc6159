"""The hidden Markov pass: the sum over paths of weight * ln(probability), with its gradient and Hessian.

A *path* is part of a history, from a point at which all that matters of the past is known. The paths of a
*bundle* belong to one track and are sorted, so that they form a tree in which a common beginning is worked
out once. Each *link* of that tree is one stage, whose *arcs* join *vertices*: states, or the columns
between two steps. Three sweeps follow:

1. forward, the probability of each vertex;
2. backward, the derivative of the sum in each vertex and entry, its *adjoint*;
3. forward again, each vertex's gradient. An arc adds outer(its entry's gradient, adjoint * the gradient at
   its source) to the Hessian, so only the dense factor is summed here, as the entry's *pull*.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmrcore.kernels.chances import NODE, Programs, Sites, clear_leaves, evaluate_site, finish_site, spread
from cmrcore.kernels.compiler import inlined, kernel
from cmrcore.kernels.layout import Layout, Positions
from cmrcore.kernels.vectors import add_multiple, clear_row
from cmrcore.support.arrays import Floats, Integers

OPEN, PASS, RESUME = range(3)  # the stage that starts a history, a later one, and one from a known state
VALUES, SCORES, HESSIAN = range(3)

_REACHED, _USEFUL = 1, 2
_FAR = 2.0**300  # a link's probabilities are rescaled when they leave this range
_VERTEX = np.dtype([("chance", np.float64), ("adjoint", np.float64), ("mark", np.uint8)], align=True)
_LINK = np.dtype(
    [(name, np.uint32) for name in ("site", "parent", "first_arc", "last_arc")]
    + [("scale", np.float64), ("log_scale", np.float64)],
    align=True,
)


class Automaton(NamedTuple):
    sites: Integers  # stage, occasion, td, first node and first slope; a last row holds the totals
    site_of: Positions  # OPEN, PASS or RESUME x occasion x td
    stage_arcs: Positions  # stage x (code + 1): where the arcs start. A dot follows those of every event
    arc_source: Positions  # a state of the link before, or `states` more than a vertex of this one
    arc_target: Positions  # the first vertices are the states
    arc_node: Positions
    endings: Floats  # ending x state: 1 for those in which a path may end
    vertices: int


class Forest(NamedTuple):
    codes: NDArray[np.int8]
    bundle_track: Integers
    bundle_paths: Integers  # where each bundle's paths start
    row: Integers  # of `codes`
    entry: NDArray[np.int8]  # OPEN or RESUME
    start: NDArray[np.int16]
    stop: NDArray[np.int16]
    shared: NDArray[np.int16]  # how many links it has in common with the path before
    ending: NDArray[np.int8]
    most_links: int
    most_paths: int


class _Tree(NamedTuple):
    links: np.ndarray
    vertices: np.ndarray
    stack: Positions  # the link at each depth
    ends: Positions  # each path's last link
    chances: Floats
    ready: Integers  # the bundle for which each site was last evaluated
    used: Positions
    gradients: Floats  # a row for each vertex at each depth, and one for a path's score
    sloped: np.ndarray  # whether that row has been written


@kernel
def follow_paths(
    layout: Layout,
    programs: Programs,
    automaton: Automaton,
    forest: Forest,
    weights: Floats,
    beta: Floats,
    first: int,
    last: int,
    barrier: float,
    wanted: int,
    logs: Floats,
    sums: Floats,
) -> float:
    """Fills `logs`, and `sums`: a row for each path's score, or half of the Hessian and then the gradient."""
    nodes, slopes, width = automaton.sites[-1, 3], automaton.sites[-1, 4], sums.shape[1]
    sites = Sites(np.empty(nodes, NODE), np.empty(slopes), np.empty((nodes, width)), np.empty((nodes, width)))
    depths, size = forest.codes.shape[1] + 1, automaton.vertices
    tree = _Tree(
        np.empty(forest.most_links + 1, _LINK),
        np.empty((forest.most_links + 1) * size, _VERTEX),
        np.empty(depths, np.uint32),
        np.empty(forest.most_paths, np.uint32),
        np.empty(forest.most_paths),
        np.empty(len(automaton.sites), np.int64),
        np.empty(len(automaton.sites), np.uint32),
        np.empty((depths * size + 1, width)),
        np.empty(depths * size, np.bool_),
    )
    tree.ready.fill(-1)
    total = 0.0
    for bundle in range(first, last):
        links, used, height = _grow(
            layout, programs, automaton, forest, weights, beta, bundle, sites, tree, logs
        )
        total += height
        if links < 0 or (wanted == HESSIAN and not math.isfinite(height)):
            return -math.inf
        if wanted == VALUES:
            continue
        _adjoints(automaton, links, sites, tree)
        for site in tree.used[:used]:
            clear_leaves(programs, automaton.sites[site], sites)
        _gradients(layout, programs, automaton, forest, weights, bundle, wanted, sites, tree, sums)
        for site in tree.used[: used * (wanted == HESSIAN)]:
            track = forest.bundle_track[bundle]
            total += finish_site(layout, programs, track, automaton.sites[site], barrier, sites, sums)
    return total


@inlined
def _grow(
    layout: Layout,
    programs: Programs,
    automaton: Automaton,
    forest: Forest,
    weights: Floats,
    beta: Floats,
    bundle: int,
    sites: Sites,
    tree: _Tree,
    logs: Floats,
) -> tuple[int, int, float]:
    """Returns the last link, or -1 if a guard fails; the number of sites used; and the bundle's sum."""
    vertices, size, states = tree.vertices, automaton.vertices, automaton.endings.shape[1]
    for state in range(states):
        vertices[state].chance, vertices[state].mark = 1.0, _REACHED * (state == 0)
    tree.stack[0], tree.links[0].log_scale = 0, 0.0
    count, used, total, lowest = 0, 0, 0.0, forest.bundle_paths[bundle]
    for path in range(lowest, forest.bundle_paths[bundle + 1]):
        start, codes = forest.start[path], forest.codes[forest.row[path]]
        for depth in range(forest.shared[path], forest.stop[path] - start + 1):
            td = int(depth > 0 and automaton.site_of.shape[2] > 1 and codes[start + depth - 1] > 0)
            site = automaton.site_of[PASS if depth else forest.entry[path], start + depth, td]
            if tree.ready[site] != bundle:
                tree.ready[site], tree.used[used], used = bundle, site, used + 1
                track = forest.bundle_track[bundle]
                if not evaluate_site(layout, programs, beta, track, automaton.sites[site], sites):
                    return -1, 0, 0.0
            count += 1
            link, arcs = tree.links[count], automaton.stage_arcs[automaton.sites[site, 0]]
            link.site, link.parent, tree.stack[depth + 1] = site, tree.stack[depth], count
            link.first_arc, link.last_arc = arcs[codes[start + depth] + 1], arcs[codes[start + depth] + 2]
            _advance(automaton, count, sites, tree)
        end, ending = tree.stack[forest.stop[path] - start + 1], automaton.endings[forest.ending[path]]
        chance = 0.0
        for state in range(states):
            chance += ending[state] * vertices[end * size + state].chance
        tree.ends[path - lowest], tree.chances[path - lowest] = end, chance
        logs[path] = math.log(chance) + tree.links[end].log_scale if chance > 0 else -math.inf
        total += weights[path] * logs[path] if weights[path] != 0 else 0.0
        for state in range(states * (chance > 0)):
            vertex = vertices[end * size + state]
            if ending[state] != 0 and vertex.mark:
                vertex.adjoint, vertex.mark = vertex.adjoint + weights[path] / chance, _USEFUL
    return count, used, total


@inlined
def _source(automaton: Automaton, arc: int, before: int, here: int) -> int:
    source, states = automaton.arc_source[arc], automaton.endings.shape[1]
    return int(before + source if source < states else here + source - states)


@inlined
def _advance(automaton: Automaton, number: int, sites: Sites, tree: _Tree) -> None:
    link, vertices, states = tree.links[number], tree.vertices, automaton.endings.shape[1]
    here, before = number * automaton.vertices, link.parent * automaton.vertices
    base = automaton.sites[link.site, 3]
    for vertex in range(here, here + automaton.vertices):
        vertices[vertex].chance, vertices[vertex].adjoint, vertices[vertex].mark = 0.0, 0.0, 0
    for arc in range(link.first_arc, link.last_arc):
        source, node = (
            vertices[_source(automaton, arc, before, here)],
            sites.nodes[base + automaton.arc_node[arc]],
        )
        if source.mark and node.possible:
            target = vertices[here + automaton.arc_target[arc]]
            target.chance, target.mark = target.chance + source.chance * node.value, _REACHED
    total = 0.0
    for vertex in range(here, here + states):
        total += abs(vertices[vertex].chance)
    link.scale, link.log_scale = 1.0, tree.links[link.parent].log_scale
    if total > _FAR or 0 < total < 1 / _FAR:
        link.scale = _FAR if total < 1 else 1 / _FAR
        link.log_scale -= math.log(link.scale)
        for vertex in range(here, here + states):
            vertices[vertex].chance *= link.scale


@inlined
def _adjoints(automaton: Automaton, links: int, sites: Sites, tree: _Tree) -> None:
    vertices = tree.vertices
    for number in range(links, 0, -1):
        link = tree.links[number]
        here, before = number * automaton.vertices, link.parent * automaton.vertices
        base = automaton.sites[link.site, 3]
        for vertex in range(here, here + automaton.endings.shape[1] * (link.scale != 1)):
            vertices[vertex].adjoint *= link.scale
        for arc in range(link.last_arc - 1, link.first_arc - 1, -1):
            target = vertices[here + automaton.arc_target[arc]]
            if target.mark == _USEFUL:
                source = vertices[_source(automaton, arc, before, here)]
                node = sites.nodes[base + automaton.arc_node[arc]]
                if source.mark and node.possible:
                    source.adjoint, source.mark = source.adjoint + target.adjoint * node.value, _USEFUL
                    node.adjoint += target.adjoint * source.chance


@inlined
def _gradients(
    layout: Layout,
    programs: Programs,
    automaton: Automaton,
    forest: Forest,
    weights: Floats,
    bundle: int,
    wanted: int,
    sites: Sites,
    tree: _Tree,
    sums: Floats,
) -> None:
    size, gradients, score = automaton.vertices, tree.gradients, len(tree.gradients) - 1
    number, lowest, track = 0, forest.bundle_paths[bundle], forest.bundle_track[bundle]
    tree.sloped[0] = False
    for path in range(lowest, forest.bundle_paths[bundle + 1]):
        length = forest.stop[path] - forest.start[path] + 1
        for depth in range(forest.shared[path], length):
            number += 1
            _carry(layout, programs, automaton, track, number, depth, wanted == HESSIAN, sites, tree)
        chance, ending = tree.chances[path - lowest], automaton.endings[forest.ending[path]]
        clear_row(gradients, score)
        for state in range(len(ending) * (chance > 0)):
            if ending[state] != 0 and tree.sloped[length * size + state]:
                add_multiple(gradients, score, 1 / chance, gradients, length * size + state)
        if wanted == SCORES:
            add_multiple(sums, path, 1.0, gradients, score)
            continue
        for column in range(len(sums) - 1):
            slope = gradients[score, column]
            if slope != 0:
                add_multiple(sums, column, -weights[path] / 2 * slope, gradients, score)


@inlined
def _carry(
    layout: Layout,
    programs: Programs,
    automaton: Automaton,
    track: int,
    number: int,
    depth: int,
    pulling: bool,
    sites: Sites,
    tree: _Tree,
) -> None:
    """The gradients of one link's vertices, from those of the link before."""
    link, size, gradients, sloped = tree.links[number], automaton.vertices, tree.gradients, tree.sloped
    site, here, before, rows = (
        automaton.sites[link.site],
        number * size,
        link.parent * size,
        (depth + 1) * size,
    )
    first, base = programs.stage_nodes[site[0]], site[3]
    offset = site[4] + 1 - programs.node_slopes[first]
    for row in range(rows, rows + size):
        sloped[row] = False
    for arc in range(link.first_arc, link.last_arc):
        target, entry = tree.vertices[here + automaton.arc_target[arc]], automaton.arc_node[arc]
        if target.mark != _USEFUL:
            continue
        source, node = tree.vertices[_source(automaton, arc, before, here)], sites.nodes[base + entry]
        slope = programs.node_slopes[first + entry]
        leaves = programs.node_slopes[first + entry + 1] - slope
        old, new = _source(automaton, arc, rows - size, rows), rows + automaton.arc_target[arc]
        if not (source.mark and node.possible and (leaves or sloped[old])):
            continue
        if not sloped[new]:
            sloped[new] = True
            clear_row(gradients, new)
        if leaves:
            if not node.spread:
                spread(layout, programs, track, site, entry, sites)
            add_multiple(gradients, new, source.chance, sites.tangents, base + entry)
        if sloped[old]:
            add_multiple(gradients, new, node.value, gradients, old)
            if pulling and leaves:
                row, factor = (
                    (programs.slope_leaf[slope], sites.slopes[offset + slope])
                    if leaves == 1
                    else (entry, 1.0)
                )
                add_multiple(sites.pulls, base + row, factor * target.adjoint, gradients, old)
    for row in range(rows, rows + automaton.endings.shape[1] * (link.scale != 1)):
        for column in range(gradients.shape[1] * sloped[row]):
            gradients[row, column] *= link.scale
