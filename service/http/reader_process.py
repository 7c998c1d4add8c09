"""The process that reads posted files. It imports only what its jobs need, to start quickly."""

import os
import pickle
import sys
import threading
import time
import traceback

from motorway.errors import InputError

LENGTH_BYTES = 8
ORPHANED_S = 0.2


def answer_jobs() -> None:
    """Runs each pickled call from standard input, and writes its pickled result."""
    threading.Thread(target=_end_with_service, args=[os.getppid()], daemon=True).start()
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a library may print
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        answer = _answer()
        answers.writelines([len(answer).to_bytes(LENGTH_BYTES), answer])
        answers.flush()


def _end_with_service(pid: int) -> None:
    """Once the service is killed, nobody would stop a job that takes too much."""
    while os.getppid() == pid:
        time.sleep(ORPHANED_S)
    os._exit(1)


def _answer() -> bytes:
    job = pickle.load(sys.stdin.buffer)
    try:
        return pickle.dumps(job())
    except InputError as error:
        return pickle.dumps(InputError(str(error)))
    except MemoryError:
        raise  # the service takes our end for a refusal
    except Exception:
        return pickle.dumps(RuntimeError(traceback.format_exc()))
