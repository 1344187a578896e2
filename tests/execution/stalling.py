"""The jointfx command, but it saves every chunk at once, and says "stalled" and hangs after computing two."""

import threading
from itertools import count

from jointfx.cli import main
from jointfx.execution import store
from jointfx.execution.workers import Threads

start, save = Threads.start, store.Store.save
computed, saved = count(1), count(1)


def start_stalling(self, compute):
    return start(self, lambda number: compute(number) if next(computed) <= 2 else threading.Event().wait())


def save_and_tell(self, chunks):
    save(self, chunks)
    if next(saved) == 2:
        print("stalled", flush=True)


if __name__ == "__main__":
    Threads.start, store.Store.save, store.SAVE_SECONDS, store.SAVE_SHARE = start_stalling, save_and_tell, 0, 0
    main()
