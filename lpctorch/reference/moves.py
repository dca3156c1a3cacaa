"""Metropolis moves on the rows and columns of W.

Adding d to row i multiplies det(I + W) by 1 + d . M[:, i], and adding it to column i by
1 + d . M[i, :]. So a d orthogonal to that vector keeps the entropy exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctorch.reference.compiling import cached, compiled
from lpctorch.reference.energy import rows_energy
from lpctorch.reference.parts import Layout
from lpctorch.reference.speed import within_limits

SINGLE = 0  # one line, at fixed entropy
SPARING = 1  # likewise, but a column that leaves the outputs of the quiet units as they are
PAIR = 2  # two lines, whose entropy changes cancel
PUSH = 3  # one line, toward the requested entropy
SPARES = 0.8  # the share of column moves that spare, where they can
PUSHES = 0.1  # the share of moves that push, until the entropy is reached
WEAK = 2  # steps, below which a signed weight is weak
WEAK_MOVES = 1  # about so many of those move at a time
IDLE = 1e-9  # of the step: a change that is only rounding
ACCEPTANCE = 0.25  # step sizes adapt toward this rate
GROW = math.exp(0.1 * (1 - ACCEPTANCE))
SHRINK = math.exp(-0.1 * ACCEPTANCE)
STEP_RANGE = 1e-30, 1e30


class State(NamedTuple):
    """What a chain carries from one move to the next."""

    weights: np.ndarray  # (units, width)
    table: np.ndarray  # (units, columns) as in energy.py
    energies: np.ndarray  # (modules,)
    quiet: np.ndarray  # (units,) nearly noiseless outputs: the energy has a kink there
    steps: np.ndarray  # (4, lines) the step size for each kind of move


@cached
def walk(
    state: State,
    layout: Layout,
    chances: np.ndarray,
    power: int,
    r_min: float,
    transient: float,
    temperature: float,
    deficit: float,
    moves: int,
    random: np.random.Generator,
) -> tuple[int, float]:
    """Try `moves` moves in place. Return how many were accepted, and the deficit that is left.

    `deficit` is how much ln det(I + W) must still rise; once it is 0, every move keeps it so.
    """
    weights, table, energies, quiet, steps = state
    edges, module, allowed, recurrent, signs, single, cyclic, paired = layout
    width = weights.shape[1]
    trial = np.empty_like(table)
    changes = np.empty((2, width))
    normal = np.empty(width)
    across = np.empty(table.shape[1])
    work = np.empty((2, width * width))
    basis = np.empty((width, width))
    strengths = np.empty(width)
    accepted = 0
    for _ in range(moves):
        kind = PAIR if paired > 0 and random.random() < paired else SINGLE
        if deficit != 0 and random.random() < PUSHES:
            kind = PUSH
        lines = single if kind == SINGLE else cyclic
        line = other = lines[int(random.random() * len(lines))]
        # Two rows or two columns: lines that cross could undo each other.
        while kind == PAIR and (other == line or other % 2 != line % 2):
            other = cyclic[int(random.random() * len(cyclic))]
        a = module[line // 2]
        b = module[other // 2]
        spared = 0
        if kind == SINGLE and line % 2 and not signs[line].any() and random.random() < SPARES:
            spared = _quiet_basis(table, edges[a], edges[a + 1], line, allowed, quiet, basis)
            kind = SPARING if spared else SINGLE
        step = steps[kind, line]

        # `factor` is what the next changed line multiplies the determinant by.
        factor = 1.0
        paid = 0.0
        lawful = True
        idle = False
        for leg in range(2 if kind == PAIR else 1):
            each, m = (other, b) if leg else (line, a)
            first = edges[m]
            n = edges[m + 1] - edges[m]
            source = trial if leg and a == b else table
            change = changes[leg]
            for k in range(n):
                gain = source[each // 2, k] if each % 2 else source[first + k, each // 2 - first]
                normal[k] = gain if recurrent[each, k] else 0.0
                drawn = allowed[each, k] and kind != PUSH and not leg
                change[k] = step * random.standard_normal() if drawn else 0.0
            signed = signs[each].any()
            pinned = 0.0
            if signed:
                for k in range(n):
                    old = (
                        weights[first + k, each // 2 - first] if each % 2 else weights[each // 2, k]
                    )
                    strengths[k] = signs[each, k] * old
                pinned = _spare_weak(change, normal, strengths, signs[each], n, step, random)
            _project(change, n, basis, spared)
            _project(normal, n, basis, spared)
            along = pinned
            length = 0.0
            for k in range(n):
                along += change[k] * normal[k]
                length += normal[k] * normal[k]
            if kind == PUSH:
                paid = math.copysign(min(abs(deficit), step, 1.0), deficit)
                factor = math.exp(paid)
            elif kind == PAIR:
                factor = 1 / factor if leg else 1 + along
            if factor != 1 + along:
                shift = (factor - 1 - along) / length  # NaN follows if this line cannot do it
                for k in range(n):
                    change[k] += shift * normal[k]
            for k in range(n if signed else 0):
                lawful &= strengths[k] + signs[each, k] * change[k] >= 0
            if signed and not leg and np.abs(change[:n]).max() < IDLE * step:
                # Nothing moved. That shows the step is too long only if every weight was weak.
                lawful = False
                idle = length > 0
            _update(source, trial, first, n, each, change, factor, across)

        energy_a = energy_b = rows_energy(trial, edges[a], edges[a + 1], width, chances, power)
        rise = energy_a - energies[a]
        if b != a:
            energy_b = rows_energy(trial, edges[b], edges[b + 1], width, chances, power)
            rise += energy_b - energies[b]
        # A push ignores the temperature, but may not double the energy.
        limit = energies[a] if kind == PUSH else temperature * random.standard_exponential()
        if (
            lawful
            and rise <= limit
            and within_limits(trial, edges[a], edges[a + 1], r_min, transient, work)
            and (b == a or within_limits(trial, edges[b], edges[b + 1], r_min, transient, work))
        ):
            _keep(weights, table, trial, edges[a], edges[a + 1], line, changes[0])
            if kind == PAIR:
                _keep(weights, table, trial, edges[b], edges[b + 1], other, changes[1])
            energies[a] = energy_a
            energies[b] = energy_b
            deficit -= paid
            accepted += 1
            steps[kind, line] = min(step * GROW, STEP_RANGE[1])
        elif not idle:
            steps[kind, line] = max(step * SHRINK, STEP_RANGE[0])
    return accepted, deficit


@compiled
def _spare_weak(
    change: np.ndarray,
    normal: np.ndarray,
    strengths: np.ndarray,
    signs: np.ndarray,
    n: int,
    step: float,
    random: np.random.Generator,
) -> float:
    """Keep signed weights near zero out of most moves, or nearly every move would cross a sign.

    One that does move stops at zero. None helps to hold the determinant, so they leave `normal`,
    and their part of change . normal is returned.
    """
    along = 0.0
    for k in range(n):
        if signs[k] != 0 and strengths[k] < WEAK * step:
            moved = signs[k] * change[k] if random.random() * n < WEAK_MOVES else 0.0
            change[k] = signs[k] * max(moved, -strengths[k])
            along += change[k] * normal[k]
            normal[k] = 0.0
    return along


@compiled
def _quiet_basis(
    table: np.ndarray,
    first: int,
    last: int,
    line: int,
    allowed: np.ndarray,
    quiet: np.ndarray,
    basis: np.ndarray,
) -> int:
    """Fill `basis` with the changes to a column that a quiet unit would feel, and count them.

    A change d moves row j of M in proportion to M[j, :] . d. Return 0 if no freedom would be left.
    """
    n = last - first
    count = 0
    free = 0
    for unit in range(first, last):
        free += allowed[line, unit - first]
        if not quiet[unit] or unit == line // 2:
            continue
        row = basis[count]
        before = 0.0
        after = 0.0
        for k in range(n):
            row[k] = table[unit, k] if allowed[line, k] else 0.0
            before += row[k] * row[k]
        _project(row, n, basis, count)
        for k in range(n):
            after += row[k] * row[k]
        if after > 1e-4 * before:  # a nearly dependent row would spoil the orthogonality
            for k in range(n):
                row[k] /= math.sqrt(after)
            count += 1
    return count if count + 2 <= free else 0


@compiled
def _project(vector: np.ndarray, n: int, basis: np.ndarray, count: int) -> None:
    for i in range(count):
        along = 0.0
        for k in range(n):
            along += vector[k] * basis[i, k]
        for k in range(n):
            vector[k] -= along * basis[i, k]


@compiled
def _update(
    source: np.ndarray,
    target: np.ndarray,
    first: int,
    n: int,
    line: int,
    change: np.ndarray,
    factor: float,
    across: np.ndarray,
) -> None:
    """Sherman-Morrison: the table after `change` is added to a line. `target` may be `source`."""
    unit = line // 2
    column = line % 2
    for j in range(len(across)):
        across[j] = source[unit, j] if column else 0.0
    if not column:
        for k in range(n):
            old = source[first + k]
            share = change[k]
            for j in range(len(across)):
                across[j] += share * old[j]
    for i in range(first, first + n):
        old = source[i]
        new = target[i]
        if column:
            share = 0.0
            for k in range(n):
                share += old[k] * change[k]
        else:
            share = old[unit - first]
        share /= factor
        for j in range(len(across)):
            new[j] = old[j] - share * across[j]


@compiled
def _keep(
    weights: np.ndarray,
    table: np.ndarray,
    trial: np.ndarray,
    first: int,
    last: int,
    line: int,
    change: np.ndarray,
) -> None:
    for k in range(last - first):
        if line % 2:
            weights[first + k, line // 2 - first] += change[k]
        else:
            weights[line // 2, k] += change[k]
        kept = table[first + k]
        new = trial[first + k]
        for j in range(len(kept)):
            kept[j] = new[j]
