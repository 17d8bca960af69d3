"""The order in which an index set is swept, as tables for `tasks.run`.

Read forwards, a schedule takes each point's dimensions from the last to the first. Read backwards,
it takes them from the first to the last.
"""

from typing import Any, NamedTuple

import numpy as np

from sgtransform.index_sets import CostSet, IndexList, IndexSet, list_walk, walk
from sgtransform.index_sets.fibres import BUNDLES, FAN, LENGTH, MEMBERS, ROWS, RUN, Listing
from sgtransform.sweeps import waves
from sgtransform.sweeps.tasks import BEGIN, COUNT, DROPPED, END, PARTS, SUBSET, TOP
from sgtransform.sweeps.waves import BELOW, LAST, SHARED, Work, within_groups

# The walk stops at subsets of this many numbers, whose panel fits the second-level cache, or of
# this share of a smaller set. A set with few numbers is swept whole.
_PANEL_ENTRIES, _PANEL_SHARE, _FEW = 2**13, 32, 2**11
# It also stops where steps would cover fewer numbers than this each.
_PER_STEP = 32
# Subsets of total degree 2 need no panel, and may be this many times as large, or this share of
# the set.
_QUADRATIC, _MOST_STOPS = 8, 512
# What a step of up to this many numbers has touched is still in the cache during the next wave.
_CACHED = 2**18
_PIECE = 2**16


class Problem(NamedTuple):
    """The real numbers at each point, the lanes of a panel, and the threads.

    `apart` says that the steps on the whole set read from an array that nothing writes. `reach`
    is as in `Sweeps`.
    """

    outputs: int
    lanes: int
    threads: int
    apart: bool
    reach: int | None = None


class Schedule(NamedTuple):
    """The arguments of `tasks.run` from `shells` to `gap`, and the size of the largest panel."""

    tables: tuple[Any, ...]
    panel_entries: int


def schedule(indices: IndexSet, problem: Problem) -> Schedule:
    if isinstance(indices, CostSet):
        return _of_cost_set(indices, problem)
    return _of_list(indices, problem)


def _of_cost_set(cost_set: CostSet, problem: Problem) -> Schedule:
    shells, outputs = cost_set.tables[0], problem.outputs
    numbers, total = np.cumsum(shells, axis=1) * outputs, cost_set.size * outputs
    small = min(_PANEL_ENTRIES, total // _PANEL_SHARE) if total > _FEW else total
    stops, bits = _stops(cost_set, numbers, small), max(cost_set.level.bit_length(), 1)
    largest = int(numbers[stops, np.arange(len(stops))].max())
    listing = Listing(np.int32 if max(total, largest << bits) < 2**31 else np.int64, walk.COLUMNS)
    gap = cost_set.level - cost_set.cost_at(problem.reach - 1) if problem.reach else 0
    walk.outline(cost_set, gap, stops, listing)
    rows = listing.table(ROWS).T.astype(np.int64)
    dims, budgets, stopped = rows[walk.DIMS], rows[walk.BUDGET], rows[walk.END] < 0
    sizes, tasks = numbers[dims, budgets], _steps(rows[walk.BEGIN], rows[walk.END])
    tasks[TOP], tasks[COUNT] = rows[walk.TOP], stopped
    for budget in np.unique(budgets[stopped]).tolist():
        [alike] = np.nonzero(stopped & (budgets == budget))
        marks = walk.subsets(cost_set, gap, int(dims[alike].max()), budget, bits, listing)
        tasks[BEGIN, alike], tasks[DROPPED, alike] = marks[dims[alike]].T
        tasks[END, alike] = len(listing.table(BUNDLES))
    bundles = listing.table(BUNDLES)
    transposed = stopped & (tasks[TOP] == 0) & (sizes <= small)
    transposed[transposed] = _lost(bundles, tasks[:, transposed], outputs) > sizes[transposed]
    work = Work(tasks, *_waves(rows, sizes, sizes - numbers[dims - 1, budgets], problem))
    # Subsets that differ in the finer of the two measures can share a panel.
    keys = (budgets, dims) if cost_set.dim > cost_set.level else (dims, budgets)
    order, work = _in_panels(work, transposed, *keys, problem.lanes)
    subsets = rows[[walk.DIMS, walk.BUDGET, walk.BEGIN]].T[order]
    tables = waves.tables(work, bundles, outputs, problem.threads)
    return Schedule(
        (
            shells,
            bundles,
            listing.table(MEMBERS),
            np.ascontiguousarray(subsets),
            *tables,
            bits,
            gap,
        ),
        int(sizes[transposed].max(initial=0)),
    )


def _stops(cost_set: CostSet, numbers: np.ndarray, small: int) -> np.ndarray:
    """For each budget, the most dimensions in which a subset is swept whole."""
    steps = np.cumsum(cost_set.tables[1][:, 1:2] <= np.arange(cost_set.level + 1), axis=0)
    allowed = np.maximum(small, _PER_STEP * steps)
    quadratic = np.arange(cost_set.dim)[:, None] < cost_set.quadratic_dims
    allowed[quadratic] = np.maximum(allowed[quadratic] * _QUADRATIC, numbers[-1, -1] // _MOST_STOPS)
    return np.asarray(
        np.logical_and.accumulate((numbers[1:] <= allowed) | (steps == 0)).sum(axis=0)
    )


def _lost(bundles: np.ndarray, tasks: np.ndarray, outputs: int) -> np.ndarray:
    """Roughly the cycles that short runs cost these tasks. Transposing costs one per number."""

    def cycles(length: np.ndarray, run: np.ndarray) -> np.ndarray:
        rows = np.where(length == FAN, 1.0, run)
        points = np.where(length == FAN, run, run * (run + 3) / 2) * (outputs > 1)
        each = np.where(length > FAN, 16 + length * (4 + length / 2), 8 * rows + points)
        return np.where(run > 0, each, 0)

    length, run = bundles[:, LENGTH], bundles[:, RUN].astype(float)
    before = np.cumsum(cycles(length, run))
    first = cycles(length[tasks[BEGIN]], run[tasks[BEGIN]] - tasks[DROPPED])
    return np.asarray(first + before[tasks[END] - 1] - before[tasks[BEGIN]])


def _waves(
    rows: np.ndarray, sizes: np.ndarray, swept: np.ndarray, problem: Problem
) -> tuple[np.ndarray, np.ndarray]:
    """The wave and the job of each row of an outline. A step sweeps `swept` numbers of `sizes`."""
    every, depths, parents = np.arange(len(sizes)), rows[walk.DEPTH], rows[walk.PARENT]
    if problem.threads == 1:
        return 0 * every + BELOW, 0 * every
    steps, top, most = rows[walk.END] >= 0, rows[walk.TOP] > 0, sizes[0] // (4 * problem.threads)
    if problem.apart:
        sizes, parents = np.where(top & steps, swept, sizes), np.where(top, -1, parents)
        depths = depths - depths[np.maximum.accumulate(every * top)]
    shared = steps & (sizes > most)
    heads = ~shared & np.r_[shared, True][parents]
    head = np.maximum.accumulate(every * heads)
    soon = ~shared & (parents[head] >= 0) & (swept[parents[head]] <= _CACHED)
    jobs = np.where(soon, 2**32 + head, waves.guided(sizes, heads & ~soon, problem.threads))
    return np.select([shared, soon], [depths, depths[head]], BELOW), np.where(shared, SHARED, jobs)


def _in_panels(
    work: Work, transposed: np.ndarray, major: np.ndarray, minor: np.ndarray, lanes: int
) -> tuple[np.ndarray, Work]:
    """The order of the subsets, and the work with a task for each panel of `transposed` ones.

    Subsets of one job and shape fill panels as they come. The rest wait for the last wave, and
    share panels with those of the same `major` key, largest first.
    """
    (tasks, wave, job), shapes = work, major * (minor.max() + 1) + minor
    [waiting], keys = np.nonzero(transposed), job * (shapes.max() + 1) + shapes
    waiting = waiting[np.argsort(keys[waiting], kind="stable")]
    rank, count = within_groups(keys[waiting])
    full, rest = waiting[rank < count - count % lanes], waiting[rank >= count - count % lanes]
    rest = rest[np.argsort(-shapes[rest], kind="stable")]
    leads = np.r_[np.arange(len(full)), within_groups(major[rest])[0]] % lanes == 0
    order = np.r_[full, rest, np.flatnonzero((tasks[COUNT] > 0) & ~transposed)]
    tasks[SUBSET, order] = np.arange(len(order))
    # A panel takes the place of the last subset that it waited for.
    [firsts], kept = np.nonzero(leads), ~transposed
    places = np.where(
        firsts < len(full), order.take(firsts + lanes - 1, mode="clip"), order[firsts]
    )
    tasks[:, places], kept[places] = tasks[:, order[firsts]], True
    tasks[COUNT, places], wave[rest], job[rest] = np.diff(firsts, append=len(leads)), LAST, rest
    return order, Work(tasks[:, kept], wave[kept], job[kept])


def _of_list(indices: IndexList, problem: Problem) -> Schedule:
    """A list has no subsets. Pieces of it stand in for them, to be scaled or fetched."""
    outputs, _, threads, _, reach = problem
    listing = indices.fibres_from(reach) if reach else indices.fibres
    bundles, members, step = (
        listing.table(BUNDLES),
        listing.table(MEMBERS),
        max(_PIECE // outputs, 1),
    )
    begins, top = listing.table(ROWS).T[[list_walk.BEGIN, list_walk.TOP]].astype(np.int64)
    ends, starts = np.r_[begins, len(bundles)][1:], np.arange(0, indices.size, step)
    shared, numbers = (top > 0) & (threads > 1) & (ends > begins), np.arange(len(starts))
    soon = (top == 0) & (threads > 1) & (ends - begins < _FEW) & (ends > begins)
    jobs = waves.guided(ends - begins, (top == 0) & ~soon, threads)
    pieces = _steps(0 * starts, 0 * starts)
    pieces[SUBSET], pieces[COUNT] = numbers, 1
    work = Work(
        np.hstack([_steps(begins, ends), pieces]),
        np.r_[np.where(shared | soon, np.cumsum(top) - top, BELOW), 0 * starts + LAST],
        np.r_[np.where(shared, SHARED, np.where(soon, 2**32 + begins, jobs)), numbers],
    )
    shells = np.array([[step], [indices.size - starts[-1]]])
    subsets = np.stack([numbers == numbers[-1], 0 * starts, len(members) + numbers], axis=1)
    members = np.concatenate([members, starts], dtype=members.dtype)
    return Schedule(
        (shells, bundles, members, subsets, *waves.tables(work, bundles, outputs, threads), 0, 0), 0
    )


def _steps(begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    tasks = np.zeros((PARTS + 1, len(begins)), np.int64)
    tasks[BEGIN], tasks[END], tasks[PARTS] = begins, ends, 1
    return tasks
