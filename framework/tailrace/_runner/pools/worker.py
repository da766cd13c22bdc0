"""A local worker. Parcels come on standard input, and checkpoints and outcomes leave on standard output."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import BinaryIO

from tailrace._data.files import DataFile
from tailrace._runner.pools.parcel import Parcel, work


def _listen(pipe: BinaryIO, parcels: SimpleQueue[Parcel]) -> None:
    """Queue incoming parcels. Exit when the pipe closes, which means that the coordinator has ended."""
    try:
        while True:
            parcels.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _serve() -> None:
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Redirect the standard streams, so that a plugin that prints or reads cannot corrupt the messages.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout = sys.stderr

    def send(message: object) -> None:
        try:
            outgoing.write(pickle.dumps(message))
            outgoing.flush()
        except BrokenPipeError:
            os._exit(0)

    parcels: SimpleQueue[Parcel] = SimpleQueue()
    threading.Thread(target=_listen, args=[incoming, parcels], daemon=True).start()
    files: dict[str, DataFile] = {}
    while parcel := parcels.get():
        files.update(parcel.files)
        send(work(Parcel(parcel.content, files), "", lambda arrays: send(dict(arrays))))


if __name__ == "__main__":
    _serve()
