"""Log that kernels are being compiled, once, so that a command can explain the wait."""

import logging

from numba.core import event


class CompileNotice(event.Listener):
    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("mccm."):
            self.given = True
            logging.getLogger("mccm").info(
                "Compiling the pricing code. It takes up to two minutes, and only the first time."
            )

    def on_end(self, ended: event.Event) -> None:
        pass
