"""Messages between processes of one machine, over a pair of sockets for each two of them.

As under MPI, a long message moves only while both ends wait in here, so unread ones cannot pile up.
"""

import pickle
import select
import socket
import struct
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

_HEADER = struct.Struct("qq")  # A message's channel, and the number of its buffers.


class RankLost(BaseException):
    """Another rank has ended before its work was done.

    It is a BaseException, so that no handler of ordinary errors catches it.
    """


@dataclass(frozen=True)
class Posted:
    """A message on its way to a `peer`. It has left once `end` buffers have been written to that peer."""

    links: "Links"
    peer: int
    end: int

    def wait(self) -> None:
        """Return once the whole message has been written to its socket."""
        while self.links.written[self.peer] < self.end:
            self.links.await_progress()


class Links:
    """One process's sockets, by peer. Messages of one channel and peer arrive in their order."""

    def __init__(self, sockets: dict[int, socket.socket]):
        self.sockets, self.written = sockets, dict.fromkeys(sockets, 0)
        self._unwritten: dict[int, deque[memoryview]] = {}
        self._arrived = defaultdict[tuple[int, int], deque[Any]](deque)
        for each in sockets.values():
            each.setblocking(False)
            each.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**21)

    def post(self, item: Any, peer: int, channel: int) -> Posted:
        """Begin to send an item. Its arrays are not copied, and must not change until it has left."""
        arrays: list[pickle.PickleBuffer] = []
        buffers = [memoryview(pickle.dumps(item, 5, buffer_callback=arrays.append))]
        buffers += [each.raw() for each in arrays]
        sizes = np.array([len(each) for each in buffers], np.int64)
        queue = self._unwritten.setdefault(peer, deque())
        queue += [memoryview(_HEADER.pack(channel, len(buffers)) + sizes.tobytes()), *buffers]
        posted = Posted(self, peer, self.written[peer] + len(queue))
        self._write(peer)
        return posted

    def receive(self, peer: int, channel: int) -> Any:
        """Wait for the next item from `peer` on a `channel`, and return it."""
        while not (arrived := self._arrived[peer, channel]):
            own, count = _HEADER.unpack(self._read(peer, _HEADER.size).data)
            first, *arrays = [self._read(peer, size) for size in self._read(peer, 8 * count).view(np.int64)]
            self._arrived[peer, own].append(pickle.loads(first.data, buffers=arrays))
        return arrived.popleft()

    def await_progress(self, awaited: int | None = None) -> None:
        """Sleep until more can be written, and write it, or until the `awaited` peer has sent something."""
        poll = select.poll()
        for peer in self._unwritten if awaited is None else {*self._unwritten, awaited}:
            events = select.POLLOUT if peer in self._unwritten else 0
            poll.register(self.sockets[peer], events | select.POLLIN if peer == awaited else events)
        poll.poll()
        for peer in [*self._unwritten]:
            self._write(peer)

    def _write(self, peer: int) -> None:
        """Write as much of what is queued for `peer` as its socket takes without waiting."""
        queue = self._unwritten[peer]
        try:
            with suppress(BlockingIOError):
                while queue:
                    if not len(queue[0]):
                        queue.popleft()
                        self.written[peer] += 1
                    else:
                        queue[0] = queue[0][self.sockets[peer].send(queue[0]) :]
                del self._unwritten[peer]
        except ConnectionError:
            raise RankLost from None

    def _read(self, peer: int, size: int) -> np.ndarray:
        """Return the next `size` bytes from `peer`, and go on writing to all peers while waiting."""
        buffer, done = np.empty(size, np.uint8), 0
        while done < size:
            try:
                count = self.sockets[peer].recv_into(buffer[done:].data)
            except BlockingIOError:
                self.await_progress(peer)
                continue
            except ConnectionError:
                count = 0
            if not count:
                raise RankLost
            done += count
        return buffer
