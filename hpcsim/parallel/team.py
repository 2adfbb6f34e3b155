"""A set of ranks, and the few ways in which they talk."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from hpcsim.errors import InputError

T = TypeVar("T")
Messages = list[tuple[int, int, int]]  # Each is a rank, and the first and past-the-end row of an array.
_LONGEST = 2**28  # Bytes in one message. Some libraries refuse a count past 2^31.


class Team:
    """All ranks of the team must call each method, but for `send`, `post`, `receive` and `swap`."""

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
                    "Use the mpiexec that is installed beside hpcsim, or give srun --mpi=pmi2 for MPICH, "
                    "--mpi=pmix for Open MPI and --mpi=cray_shasta on a Cray. "
                    "Intel MPI needs I_MPI_PMI_LIBRARY.",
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

    def on_each(self, task: Callable[[], T]) -> T:
        """Do `task` on every rank. If any meets an InputError, all raise the lowest one's."""
        failure: InputError | None = None
        try:
            outcome = task()
        except InputError as error:
            failure = error
        if self.total(failure is not None):
            raise next(filter(None, self.all_gather(failure)))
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

    def post(self, item: Any, rank: int) -> Any:
        """Begin to send. The item must stay as it is until `wait` has been called on what is returned."""
        return self.communicator.isend(item, rank)

    def all_to_all(self, items: list[T]) -> list[T]:
        """From an item for each rank to one from each."""
        return self.communicator.alltoall(items)

    def swap(self, outgoing: np.ndarray, sends: Messages, incoming: np.ndarray, receives: Messages) -> None:
        """Send runs of rows to some ranks and fill runs from some. Only those ranks take part."""
        requests = []
        for begin, array, messages in (
            (self.communicator.Irecv, incoming, receives),
            (self.communicator.Isend, outgoing, sends),
        ):
            data, size = array.reshape(-1).view(np.uint8).data, array[:1].nbytes
            for rank, start, stop in messages:
                start, stop = start * size, stop * size
                while stop - start > _LONGEST:
                    requests.append(begin(data[start : (start := start + _LONGEST)], rank, 1))
                requests.append(begin(data[start:stop], rank, 1))
        if requests:
            requests[0].Waitall(requests)

    def deliver(self, items: np.ndarray, sends: Messages) -> tuple[np.ndarray, np.ndarray]:
        """Send int64 items to ranks that do not expect them. Returns those that came, and their senders."""
        sent, due = np.zeros((2, self.size), np.int64)
        for rank, start, stop in sends:
            sent[rank] = stop - start
        self.communicator.Alltoall(sent, due)
        incoming, stops = np.empty(due.sum(), np.int64), due.cumsum()
        receives = [
            (rank, int(stops[rank] - due[rank]), int(stops[rank])) for rank in np.flatnonzero(due).tolist()
        ]
        self.swap(items, sends, incoming, receives)
        return incoming, np.arange(self.size).repeat(due)
