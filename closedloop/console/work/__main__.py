"""A worker: it loads the library, waits for one task, does it, and ends."""

import os
import traceback

from closedloop.console.messages import Done, Failed, Progress
from closedloop.console.work.link import Link
from closedloop.errors import InputError
from closedloop.progress import relay_progress


def main() -> None:
    link = Link()
    from closedloop.console.work.tasks import TASKS  # slow, so it is done before a task comes

    if (request := link.receive()) is None:
        return
    name, arguments = request
    link.listen()
    relay_progress(lambda *progress: link.send(Progress(*progress)))
    try:
        link.send(Done(TASKS[name](link, *arguments)))
    except InputError as error:
        link.send(Failed(str(error)))
    except Exception as error:
        traceback.print_exc()
        link.send(Failed(f"An error in closedloop: {error!r}. Please report it."))
    os._exit(0)  # the listener still holds the input, which Python's own exit would wait for


if __name__ == "__main__":
    main()
