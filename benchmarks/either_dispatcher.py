"""Time a dispatcher on a tape, with whichever `meek` is on the path. `messages.py` runs this file.

Its argument is the tape. It prints the mean CPU seconds of the messages from `timed_from` on, each
from its bytes to its changes, in a step of its own.
"""

import json
import sys
import time
from importlib.util import find_spec
from pathlib import Path

from tests.promise.player import Present, Released, play

if __name__ == "__main__":
    tape, marks = json.loads(Path(sys.argv[1]).read_text()), []
    events, first = tape["events"], tape["timed_from"]

    def marked():
        for part in (events[:first], events[first:]):
            yield from part
            marks.append(time.process_time())

    driver = Present if find_spec("meek.coordinator.memory") else Released
    play(driver, {**tape, "events": marked()})
    print((marks[1] - marks[0]) / len(events[first:]))
