"""A set of ranks, and the few ways in which they talk: through MPI, or as processes of one machine."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, Protocol, TypeVar

import numpy as np

from hpcsim.errors import InputError
from hpcsim.parallel.links import Links

T = TypeVar("T")
Messages = list[tuple[int, int, int]]  # Each is a rank, and the first and past-the-end row of an array.
_LONGEST = 2**28  # Bytes in one message. Some libraries refuse a count past 2^31.


class Sending(Protocol):
    """A message that is on its way to another rank."""

    def wait(self) -> object:
        """Return once the message has left, so that its item may be changed."""


class Team(ABC):
    """A set of ranks that work together, and the messages between them.

    `rank` is this process's number among the `size` ranks. Every rank must call each method, but for `send`,
    `post`, `receive` and `swap`, which concern only the ranks that they name.
    """

    rank: int
    size: int

    @staticmethod
    def alone() -> "Team":
        """Return the team of this process alone, which needs no MPI."""
        return LocalTeam(Links({}), [0], 0)

    @staticmethod
    def world() -> "Team":
        """Return the team of all ranks that the launcher started, or of this process alone."""
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"no MPI library could be loaded ({str(error).splitlines()[0]})",
                "Load your site's MPI module, or get the embedded MPI with `pip install mpich`.",
            ) from error
        team = MpiTeam(MPI.COMM_WORLD)
        for name in ("SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"):
            if team.size == 1 and (started := os.environ.get(name, "")).isdigit() and int(started) > 1:
                raise InputError(
                    f"the launcher started {started} ranks ({name}), but they are not connected",
                    "Use the mpiexec that is installed beside hpcsim, or give srun --mpi=pmi2 for MPICH, "
                    "--mpi=pmix for Open MPI and --mpi=cray_shasta on a Cray. "
                    "Intel MPI needs I_MPI_PMI_LIBRARY.",
                )
        return team if team.size > 1 else Team.alone()

    @property
    def leads(self) -> bool:
        """Whether this is rank 0."""
        return self.rank == 0

    def on_leader(self, task: Callable[[], T]) -> T:
        """Do `task` on rank 0 alone, and give its result, or its InputError, to every rank."""
        outcome: Any = None
        if self.leads:
            try:
                outcome = task()
            except InputError as error:
                outcome = error
        if self.size > 1:
            outcome = self._broadcast(outcome)
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def on_each(self, task: Callable[[], T]) -> T:
        """Do `task` on every rank, and return this rank's result.

        If any rank meets an InputError, all raise that of the lowest such rank.
        """
        failure: InputError | None = None
        try:
            outcome = task()
        except InputError as error:
            failure = error
        if self.total(failure is not None):
            raise next(filter(None, self.all_gather(failure)))
        return outcome

    def total(self, count: int) -> int:
        """Return the sum of all ranks' `count`."""
        return int(self.totals(np.array([count]))[0])

    def deliver(self, items: np.ndarray, sends: Messages) -> tuple[np.ndarray, np.ndarray]:
        """Send runs of int64 `items` to ranks that do not know how many to expect.

        Return the items that came to this rank, and the sender of each.
        """
        sent = np.zeros(self.size, np.int64)
        for rank, start, stop in sends:
            sent[rank] = stop - start
        due = self._counts_from_each(sent)
        incoming, stops = np.empty(due.sum(), np.int64), due.cumsum()
        receives = [
            (rank, int(stops[rank] - due[rank]), int(stops[rank])) for rank in np.flatnonzero(due).tolist()
        ]
        self.swap(items, sends, incoming, receives)
        return incoming, np.arange(self.size).repeat(due)

    @abstractmethod
    def split(self, colour: int) -> "Team":
        """Return the team of the ranks that give the same `colour`. Each must `close` it."""

    @abstractmethod
    def close(self) -> None:
        """Free a team that `split` has made."""

    @abstractmethod
    def ranks_on_machine(self) -> int:
        """Return how many ranks run on this one's machine, itself included."""

    @abstractmethod
    def gather(self, item: T) -> list[T]:
        """Return every rank's item on rank 0, and an empty list elsewhere."""

    @abstractmethod
    def all_gather(self, item: T) -> list[T]:
        """Return the list of all ranks' items, on every rank."""

    @abstractmethod
    def totals(self, counts: np.ndarray) -> np.ndarray:
        """Return the sums of the ranks' `counts`, as int64."""

    @abstractmethod
    def send(self, item: Any, rank: int) -> None:
        """Send an item to `rank`, and wait until it has begun to receive, so that messages cannot pile up."""

    @abstractmethod
    def receive(self, rank: int) -> Any:
        """Wait for the next item that `rank` sends or posts to this one, and return it."""

    @abstractmethod
    def post(self, item: Any, rank: int) -> Sending:
        """Begin to send an item to `rank`, without waiting.

        The item must stay as it is until `wait` has been called on what is returned.
        """

    @abstractmethod
    def all_to_all(self, items: list[T]) -> list[T]:
        """Send `items[r]` to each rank r, and return the item that each rank has sent to this one."""

    @abstractmethod
    def swap(self, outgoing: np.ndarray, sends: Messages, incoming: np.ndarray, receives: Messages) -> None:
        """Send runs of rows of `outgoing` to some ranks, and fill runs of `incoming` from some.

        `sends` and `receives` list each such rank with its run. Only those ranks take part.
        """

    @abstractmethod
    def _broadcast(self, item: T) -> T:
        """Return rank 0's item on every rank."""

    @abstractmethod
    def _counts_from_each(self, counts: np.ndarray) -> np.ndarray:
        """Send `counts[r]` to each rank r, and return the count that each rank has sent to this one."""


class MpiTeam(Team):
    """Ranks that a launcher started, on any number of machines."""

    def __init__(self, communicator: Any):
        from mpi4py.util import pkl5

        # pkl5 sends arrays without copying them, and in pieces past 2 GB.
        self.communicator = pkl5.Intracomm(communicator)
        self.rank = communicator.rank
        self.size = communicator.size

    def split(self, colour: int) -> Team:
        return MpiTeam(self.communicator.Split(colour, self.rank))

    def ranks_on_machine(self) -> int:
        from mpi4py import MPI

        here = self.communicator.Split_type(MPI.COMM_TYPE_SHARED)
        count = here.size
        here.Free()
        return count

    def close(self) -> None:
        self.communicator.Free()

    def gather(self, item: T) -> list[T]:
        return self.communicator.gather(item) or []

    def all_gather(self, item: T) -> list[T]:
        return self.communicator.allgather(item)

    def totals(self, counts: np.ndarray) -> np.ndarray:
        result = np.zeros(counts.shape, np.int64)
        self.communicator.Allreduce(np.ascontiguousarray(counts, np.int64), result)
        return result

    def send(self, item: Any, rank: int) -> None:
        self.communicator.ssend(item, rank)

    def receive(self, rank: int) -> Any:
        return self.communicator.recv(source=rank)

    def post(self, item: Any, rank: int) -> Sending:
        return self.communicator.isend(item, rank)

    def all_to_all(self, items: list[T]) -> list[T]:
        return self.communicator.alltoall(items)

    def swap(self, outgoing: np.ndarray, sends: Messages, incoming: np.ndarray, receives: Messages) -> None:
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

    def _broadcast(self, item: T) -> T:
        return self.communicator.bcast(item)

    def _counts_from_each(self, counts: np.ndarray) -> np.ndarray:
        due = np.zeros_like(counts)
        self.communicator.Alltoall(counts, due)
        return due


class LocalTeam(Team):
    """Ranks that are processes of one machine, and talk over sockets.

    `members` has each rank's number in the `links`, and `own` is this process's number there.
    """

    def __init__(self, links: Links, members: Sequence[int], own: int, name: tuple[int, ...] = ()):
        self._links, self._members, self._name, self._splits = links, members, name, count()
        self.rank, self.size = members.index(own), len(members)
        # Each team has its own channels, and a message of one kind never answers a wait for another.
        self._direct, self._collective, self._rows = (hash((*name, kind)) for kind in range(3))

    def split(self, colour: int) -> Team:
        colours = self.all_gather(colour)
        members = [each for each, own in zip(self._members, colours, strict=True) if own == colour]
        return LocalTeam(self._links, members, self._members[self.rank], (*self._name, next(self._splits)))

    def close(self) -> None:
        """Do nothing, since the sockets belong to the team that this one was split from."""

    def ranks_on_machine(self) -> int:
        return self.size

    def gather(self, item: T) -> list[T]:
        if self.leads:
            return [item, *(self._links.receive(peer, self._collective) for peer in self._members[1:])]
        self._links.post(item, self._members[0], self._collective).wait()
        return []

    def all_gather(self, item: T) -> list[T]:
        return self._broadcast(self.gather(item))

    def totals(self, counts: np.ndarray) -> np.ndarray:
        return self._broadcast(np.sum(self.gather(np.asarray(counts, np.int64)), axis=0))

    def send(self, item: Any, rank: int) -> None:
        self.post(item, rank).wait()

    def receive(self, rank: int) -> Any:
        return self._links.receive(self._members[rank], self._direct)

    def post(self, item: Any, rank: int) -> Sending:
        return self._links.post(item, self._members[rank], self._direct)

    def all_to_all(self, items: list[T]) -> list[T]:
        return self._exchange([*enumerate(items)], range(self.size), self._collective)

    def swap(self, outgoing: np.ndarray, sends: Messages, incoming: np.ndarray, receives: Messages) -> None:
        runs = [(rank, outgoing[start:stop]) for rank, start, stop in sends]
        arrived = self._exchange(runs, [rank for rank, _, _ in receives], self._rows)
        for (_, start, stop), rows in zip(receives, arrived, strict=True):
            incoming[start:stop] = rows

    def _broadcast(self, item: T) -> T:
        if not self.leads:
            return self._links.receive(self._members[0], self._collective)
        for peer in self._members[1:]:
            self._links.post(item, peer, self._collective).wait()
        return item

    def _counts_from_each(self, counts: np.ndarray) -> np.ndarray:
        return np.array(self.all_to_all(counts.tolist()), np.int64)

    def _exchange(self, items: list[tuple[int, T]], senders: Sequence[int], channel: int) -> list[T]:
        """Send each item to its rank, which may be this one, and return one from each of the `senders`."""
        own = (item for rank, item in items if rank == self.rank)
        links, members = self._links, self._members
        sends = [links.post(item, members[rank], channel) for rank, item in items if rank != self.rank]
        arrived = [
            next(own) if rank == self.rank else links.receive(members[rank], channel) for rank in senders
        ]
        for send in sends:
            send.wait()
        return arrived
