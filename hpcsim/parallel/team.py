"""A set of ranks, and the few ways in which they talk."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from hpcsim.errors import InputError

T = TypeVar("T")


class Team:
    """Every method but `send` and `receive` is collective: all ranks of the team must call it."""

    def __init__(self, communicator: Any):
        from mpi4py.util import pkl5

        # pkl5 sends arrays without copying them, and in pieces past 2 GB.
        self.communicator = pkl5.Intracomm(communicator)
        self.rank: int = communicator.rank
        self.size: int = communicator.size

    @classmethod
    def world(cls) -> "Team":
        """All ranks that the launcher started."""
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"no MPI library could be loaded ({str(error).splitlines()[0]})",
                "Load your site's MPI module, or get the embedded MPI with `pip install mpich`.",
            ) from error
        team = cls(MPI.COMM_WORLD)
        for name in ("SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"):
            if team.size == 1 and (started := os.environ.get(name, "")).isdigit() and int(started) > 1:
                raise InputError(
                    f"the launcher started {started} ranks ({name}), but they are not connected",
                    "Use the mpiexec that is installed beside hpcsim, or give srun --mpi=pmi2 for MPICH "
                    "and --mpi=pmix for Open MPI.",
                )
        return team

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def split(self, colour: int) -> "Team":
        return Team(self.communicator.Split(colour, self.rank))

    def neighbours(self) -> int:
        """How many ranks share this one's machine."""
        from mpi4py import MPI

        here = self.communicator.Split_type(MPI.COMM_TYPE_SHARED)
        count = here.size
        here.Free()
        return count

    def close(self) -> None:
        self.communicator.Free()

    def on_leader(self, task: Callable[[], T]) -> T:
        """Do `task` on rank 0 alone, and give its result, or its InputError, to every rank."""
        outcome: Any = None
        if self.leads:
            try:
                outcome = task()
            except InputError as error:
                outcome = error
        if self.size > 1:
            outcome = self.communicator.bcast(outcome)
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def gather(self, item: T) -> list[T]:
        """Every rank's item on rank 0, and an empty list elsewhere."""
        return self.communicator.gather(item) or []

    def all_gather(self, item: T) -> list[T]:
        return self.communicator.allgather(item)

    def total(self, count: int) -> int:
        return int(self.totals(np.array([count]))[0])

    def totals(self, counts: np.ndarray) -> np.ndarray:
        result = np.zeros(counts.shape, np.int64)
        self.communicator.Allreduce(np.ascontiguousarray(counts, np.int64), result)
        return result

    def send(self, item: Any, rank: int) -> None:
        """Return once `rank` has begun to receive, so that messages cannot pile up there."""
        self.communicator.ssend(item, rank)

    def receive(self, rank: int) -> Any:
        return self.communicator.recv(source=rank)

    def swap(self, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]) -> None:
        """Send arrays to some ranks and fill arrays from some, point to point."""
        requests = []
        for start, arrays in ((self.communicator.Irecv, incoming), (self.communicator.Isend, outgoing)):
            for rank, array in arrays.items():
                flat = array.reshape(-1)
                requests += [start(flat[i : i + 2**26], rank, 1) for i in range(0, len(flat), 2**26)]
        for request in requests:
            request.Wait()

    def deliver(self, outgoing: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
        """Send int64 lists to ranks that do not expect them. Returns those that came, by sender."""
        sent, due = np.zeros((2, self.size), np.int64)
        for rank, items in outgoing.items():
            sent[rank] = len(items)
        self.communicator.Alltoall(sent, due)
        incoming = {int(rank): np.empty(due[rank], np.int64) for rank in np.flatnonzero(due)}
        self.swap(outgoing, incoming)
        return incoming
