"""Dense, modular, ring and random wirings."""

import numpy as np

from lpctorch.arrays import as_count, generator
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask, Module, check_size


def dense(units: int) -> Mask:
    """Every unit connects to every other."""
    return blocks(units, modules=1)


def blocks(units: int, modules: int = 2) -> Mask:
    """Independent dense modules of consecutive units, as equal in size as they can be."""
    members = _divide(as_count(units, "units"), modules)
    check_size(len(members[0]))
    return Mask([Module(index, ~np.eye(len(index), dtype=bool)) for index in members])


def overlapping(units: int, modules: int = 2, shared: int = 2) -> Mask:
    """Dense modules that all contain the same `shared` units, which follow the first module."""
    units = check_size(units)
    shared = as_count(shared, "shared", least=0)
    if shared >= units:
        raise InputError(f"{shared} shared units leave none of the {units} private. Share fewer.")
    members = _divide(units - shared, modules)
    labels = np.repeat(np.arange(len(members)), [len(index) for index in members])
    labels = np.insert(labels, len(members[0]), np.full(shared, -1))
    hub = labels < 0
    return Mask.of((labels[:, None] == labels) | hub[:, None] | hub)


def ring(units: int, degree: int = 6) -> Mask:
    """A ring lattice: each unit connects both ways to its `degree` nearest neighbours."""
    units = check_size(units)
    degree = _check_degree(degree, units - 1, units)
    if degree % 2:
        raise InputError(
            f"degree {degree} is odd, but a ring has as many neighbours on each side. "
            "Use an even degree."
        )
    apart = np.abs(np.subtract.outer(np.arange(units), np.arange(units)))
    return Mask.of(np.minimum(apart, units - apart) <= degree // 2)


def random(units: int, degree: int = 6, reciprocal: bool = True, seed: int = 0) -> Mask:
    """A random regular graph: each unit has `degree` inputs and `degree` outputs.

    Every connection has its reverse if `reciprocal`, and none has otherwise. The graph is a lattice
    shuffled by degree-preserving swaps (Maslov and Sneppen, 2002).
    """
    units = check_size(units)
    degree = _check_degree(degree, units - 1 if reciprocal else (units - 1) // 2, units)
    edges = [
        (unit, (unit + step) % units)
        for step in range(1, (degree // 2 if reciprocal else degree) + 1)
        for unit in range(units)
    ]
    if reciprocal and degree % 2:
        if units % 2:
            raise InputError(
                f"{units} units cannot each have {degree} partners: units times degree must be "
                "even. Change either by one."
            )
        edges += [(unit, unit + units // 2) for unit in range(units // 2)]
    stream = generator(seed)
    linked = {frozenset(edge) for edge in edges}
    swaps = stream.integers([len(edges), len(edges), 2], size=(10 * len(edges), 3))
    for first, second, flip in swaps:
        (a, b), (c, d) = edges[first], edges[second][:: -1 if reciprocal and flip else 1]
        swapped = {frozenset((a, d)), frozenset((c, b))}
        if len({a, b, c, d}) == 4 and linked.isdisjoint(swapped):
            linked ^= swapped | {frozenset((a, b)), frozenset((c, d))}
            edges[first] = (a, d)
            edges[second] = (c, b)
    allowed = np.zeros((units, units), bool)
    allowed[tuple(stream.permutation(units)[np.array(edges).T])] = True
    return Mask.of(allowed | allowed.T if reciprocal else allowed)


def hierarchical(units: int, modules: int = 2, levels: int = 2, shared: int = 2) -> Mask:
    """Modules within modules, joined through hubs.

    The units are divided into `modules` parts, each part again, `levels` times in all. The smallest
    parts are dense. Sibling parts are joined by connecting `shared` hub units of each, all to all.
    Each level takes the next units of a part as its hubs, so that no unit collects every link.
    """
    units = check_size(units)
    levels = as_count(levels, "levels")
    modules = as_count(modules, "modules", least=2)
    shared = as_count(shared, "shared", least=0)
    if levels > units or units < modules**levels * max(2, shared):
        raise InputError(
            f"{levels} levels of {modules} modules leave fewer than {max(2, shared)} of the "
            f"{units} units in each. Use more units, or fewer levels, modules or shared units."
        )
    allowed = np.zeros((units, units), bool)

    def wire(index: np.ndarray, level: int) -> None:
        if level:
            parts = np.array_split(index, modules)
            for part in parts:
                wire(part, level - 1)
            index = np.concatenate([np.roll(part, shared * (1 - level))[:shared] for part in parts])
        allowed[np.ix_(index, index)] = True

    wire(np.arange(units), levels)
    return Mask.of(allowed)


def _divide(units: int, modules: int) -> list[np.ndarray]:
    if as_count(modules, "modules") > units:
        raise InputError(f"{units} units cannot fill {modules} modules. Use fewer modules.")
    return np.array_split(np.arange(units), modules)


def _check_degree(degree: int, most: int, units: int) -> int:
    if as_count(degree, "degree") > most:
        raise InputError(
            f"degree {degree} is too high: with {units} units this wiring allows at most {most}. "
            "Lower the degree."
        )
    return degree
