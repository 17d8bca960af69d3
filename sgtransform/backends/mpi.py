"""An mpi4py communicator, on which all ranks run the same program.

An exception on one rank would leave the rest waiting for ever. So every collective step starts with
a barrier, `meet`. A rank that fails anywhere goes to the next barrier with its error, which all
then raise. Busy ranks poll the barrier between tasks, which also carries progress. A rank that has
failed waits only so long, and then aborts the job.
"""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sgtransform import progress
from sgtransform.backends import rank_pool
from sgtransform.backends.base import Backend, Resources, T, Work, budget, deal, driven
from sgtransform.backends.pools import Job, Pool
from sgtransform.errors import BackendError
from sgtransform.units import physical_memory

_GRACE_SECONDS, _DEALER_WORKS = 10, 16
# A sleep lasts at least a tenth of this, which would double a short wait.
_SPIN_SECONDS = 5e-4
_LAUNCHERS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_DONE, _ARRIVED, _FAILED = range(3)


def library() -> Any:
    """`mpi4py.MPI`, once it is known to match the launcher."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise BackendError(
            f"MPI is not available ({str(error).splitlines()[0]}). Install sgtransform[mpi], and "
            "load your site's MPI module or pip install mpich."
        ) from None
    # Under another MPI's launcher, every process believes that it is rank 0 of 1.
    for name in _LAUNCHERS:
        started = os.environ.get(name, "")
        if MPI.COMM_WORLD.size == 1 and started.isdigit() and int(started) > 1:
            raise BackendError(
                f"The launcher started {started} processes ({name}), but MPI sees only one. Use "
                f"the mpiexec that belongs to {MPI.get_vendor()[0]}, or the right srun --mpi= "
                "option."
            )
    return MPI


@contextlib.contextmanager
def together(comm: Any, memory: int | str | None) -> Iterator["Mpi"]:
    """Either all ranks leave this block normally, or all raise the same error."""
    ranks = Mpi(comm)
    try:
        ranks.divide(memory)
        yield ranks
        ranks.meet()
    except BaseException as error:
        ranks.fail(error)
    finally:
        ranks.comm.Free()


class Mpi(Backend):
    def __init__(self, comm: Any) -> None:
        self._mpi = library()
        self.comm = comm.Dup()
        self.leads = self.comm.rank == 0
        self._agreed: BaseException | None = None
        self._request: Any = None
        self._mine, self._sent, self._summing, self._all = np.zeros((4, 3), np.int64)
        self._advance: Callable[[int], None] = lambda _: None
        self._reported = 0

    def divide(self, memory: int | str | None) -> None:
        """By default, the ranks on a machine share its budget."""
        neighbours = self.comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        self.available = physical_memory() // neighbours.size
        neighbours.Free()
        self.resources = Resources(
            -self.largest(-budget(memory, self.available)), 1, self.comm.size, True
        )

    def lead(self, action: Callable[[], T]) -> T:
        result = action() if self.leads else None
        self.meet()
        shared: T = self.comm.bcast(result)
        return shared

    def largest(self, number: int) -> int:
        self.meet()
        return int(self.comm.allreduce(number, self._mpi.MAX))

    def total(self, array: np.ndarray) -> np.ndarray:
        """The sum over the ranks. All get the same bits, since they go on to decide alike by it."""
        self.meet()
        result = np.empty_like(array, order="C")
        self.comm.Reduce(np.ascontiguousarray(array), result)
        self.comm.Bcast(result)
        return result

    def gather(self, mine: T) -> list[T]:
        self.meet()
        return list(self.comm.allgather(mine))

    def run(
        self,
        name: str,
        work: Work[T],
        tasks: Sequence[int],
        size: Callable[[int], int] = lambda _: 1,
    ) -> list[T]:
        mine: dict[int, T] = {}
        self._mine[_DONE] = self._reported = 0
        with progress.listener().stage(name, len(tasks)) as self._advance:
            try:
                owners = deal(list(map(size, tasks)), self.comm.size)
                for task in (t for t, o in zip(tasks, owners, strict=True) if o == self.comm.rank):
                    if self._poll():
                        break
                    mine[task] = work(task, self._poll)
                    self._mine[_DONE] += 1
            except BaseException as error:
                self.fail(error)
            self.meet()
        results = {
            task: result for part in self.comm.allgather(mine) for task, result in part.items()
        }
        return [results[task] for task in tasks]

    def pooled(self, job: Job, drive: Callable[[Pool], T], workers: int | None) -> T:
        if self.comm.size == 1:
            return super().pooled(job, drive, workers)
        self.meet()
        comm = self.comm.Dup()  # After a failure, messages may be left in it.
        if not self.leads:
            rank_pool.serve(comm, job)
        # Among many ranks, the dealer has enough to do.
        size = workers or comm.size - (comm.size > _DEALER_WORKS)
        result = self.lead(lambda: driven(rank_pool.RankPool(comm, job, size), drive))
        comm.Free()
        return result

    def deliver(self, parcels: list[T]) -> list[T]:
        """Send each rank its parcel, and get one from each."""
        self.meet()
        return list(self.comm.alltoall(parcels))

    def exchange(
        self, send: np.ndarray, sent: np.ndarray, receive: np.ndarray, received: np.ndarray
    ) -> None:
        """One `Alltoallv`, with this many numbers for and from each rank, in the order of ranks."""
        self.meet()
        self.comm.Alltoallv([send, sent], [receive, received])

    def meet(self, error: BaseException | None = None) -> None:
        """Wait for all ranks, soon without spinning. Raise the error of the first that failed."""
        self._mine[_ARRIVED], self._mine[_FAILED], began = 1, error is not None, time.monotonic()
        while not self._step():
            waited = time.monotonic() - began
            if error is not None and waited > _GRACE_SECONDS + min(self.comm.rank / 4, 5):
                print(
                    f"Error on rank {self.comm.rank}: {str(error) or 'interrupted'}",
                    file=sys.stderr,
                    flush=True,
                )
                self.comm.Abort(1)
            if waited > _SPIN_SECONDS:
                time.sleep(min(waited / 20, 0.01))
        failed = self._all[_FAILED]
        self._mine[_ARRIVED:] = self._all[_ARRIVED:] = 0
        if failed:
            first = self.comm.allreduce(
                self.comm.size if error is None else self.comm.rank, self._mpi.MIN
            )
            theirs = self.comm.bcast(error and rank_pool.portable(error), first)
            self._agreed = error if error and self.comm.rank == first else theirs
            raise self._agreed

    def fail(self, error: BaseException) -> None:
        if self._agreed is None:
            self.meet(error)
        raise error

    def _poll(self) -> bool:
        """Whether another rank has failed."""
        self._step()
        return bool(self._all[_FAILED])

    def _step(self) -> bool:
        """Advance the rounds of a barrier. True once a round finds that all ranks have arrived."""
        if self._request is None:
            self._sent[:] = self._mine
            self._request = self.comm.Iallreduce(self._sent, self._summing)
        if not self._request.Test():
            return False
        self._request, self._all[:] = None, self._summing
        if self._all[_DONE] > self._reported:
            self._advance(int(self._all[_DONE]) - self._reported)
            self._reported = int(self._all[_DONE])
        return bool(self._all[_ARRIVED] == self.comm.size)
