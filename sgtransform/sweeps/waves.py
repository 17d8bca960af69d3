"""Dealing tasks out to threads: in jobs, which come in waves.

The jobs of a wave are independent, and start when all earlier waves are done. Steps on the largest
subsets are cut into parts, with a wave for each step that must come before. Whatever lies below
such steps is independent, and goes whole to one thread.
"""

from typing import NamedTuple

import numpy as np

from sgtransform.index_sets.fibres import LENGTH, RUN
from sgtransform.sweeps.tasks import BEGIN, END, PART, PARTS

# The wave of what lies below all shared steps, and the one after that.
BELOW, LAST = 2**40, 2**41
# The job of a step that is to be cut into parts.
SHARED = -1
# The fewest numbers in a part, and the tasks in a job of a thread that works alone.
_LEAST_PART, _ALONE = 2**12, 2**8


class Work(NamedTuple):
    """`tasks` is `[column, task]`. Those of a job are adjacent within their wave, and in order."""

    tasks: np.ndarray
    waves: np.ndarray
    jobs: np.ndarray


def guided(sizes: np.ndarray, heads: np.ndarray, threads: int) -> np.ndarray:
    """The job of each task. Jobs start at `heads`, and get smaller so that threads end together."""
    if threads == 1:
        return np.zeros(len(sizes), np.int64)
    left = (np.cumsum((sizes * heads)[::-1])[::-1] + 1) / (sizes @ heads + 1)
    jobs = np.log(np.maximum(left, 1 / (256 * threads))) / np.log1p(-1 / (1.5 * threads))
    return np.asarray(np.maximum.accumulate(np.where(heads, jobs, 0).astype(np.int64)))


def tables(
    work: Work, bundles: np.ndarray, outputs: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """The tasks and the jobs, as `tasks.run` takes them."""
    tasks, waves, jobs = work
    if (shared := jobs == SHARED).any():
        steps, parts = _cut(tasks[:, shared], bundles, outputs, threads)
        tasks = np.hstack([tasks[:, ~shared], parts])
        waves = np.r_[waves[~shared], waves[shared][steps]]
        jobs = np.r_[jobs[~shared], SHARED - np.arange(len(steps))]
    order = np.argsort(waves, kind="stable")
    tasks, waves, jobs = np.ascontiguousarray(tasks.T[order]), waves[order], jobs[order]
    if threads == 1:  # Any cut is valid, and lets Python notice an interrupt.
        waves = jobs = np.arange(len(tasks)) // _ALONE
    firsts, both = _changes(waves, jobs), []
    for keys in (waves[firsts], -waves[firsts]):
        order = np.argsort(keys, kind="stable")
        needs = np.searchsorted(keys[order], keys[order])
        both.append([firsts[order], np.r_[firsts[1:], len(tasks)][order], needs])
    return tasks, np.array(both).swapaxes(1, 2).copy()


def within_groups(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of some keys, its place among the equal ones next to it, and their number."""
    firsts = _changes(keys)
    counts = np.diff(firsts, append=len(keys))
    return np.arange(len(keys)) - np.repeat(firsts, counts), np.repeat(counts, counts)


def _cut(
    steps: np.ndarray, bundles: np.ndarray, outputs: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Parts of about equal size, each of several bundles or of part of one, and their steps."""
    owners = np.repeat(np.arange(steps.shape[1]), steps[END] - steps[BEGIN])
    listed = steps[BEGIN, owners] + within_groups(owners)[0]
    sizes = np.maximum(bundles[listed, LENGTH], 1.0) * bundles[listed, RUN] * outputs
    sizes /= np.maximum(np.bincount(owners, sizes) / (2 * threads), _LEAST_PART)[owners]
    firsts = _changes(owners, np.floor(np.cumsum(sizes) - sizes))
    counts = np.maximum(np.add.reduceat(sizes, firsts).astype(np.int64), 1)
    groups = np.repeat(np.arange(len(firsts)), counts)
    parts = steps[:, owners[firsts[groups]]]
    parts[BEGIN], parts[END] = listed[firsts][groups], listed[np.r_[firsts[1:], 0] - 1][groups] + 1
    parts[PART], parts[PARTS] = within_groups(groups)
    return owners[firsts[groups]], parts


def _changes(*keys: np.ndarray) -> np.ndarray:
    """Where runs of equal keys start."""
    starts = np.arange(len(keys[0])) == 0
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(starts)
