"""The `ghostmg` command."""

import os
import signal
import sys

from . import _native


def main() -> int:
    """Runs the command with this process's arguments, and returns its exit status."""
    # The command installs its own handler, unless it finds one there.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Without this, Mesa prints an error on a machine with no desktop.
    os.environ.setdefault("XDG_RUNTIME_DIR", "/nonexistent")
    return _native.command(sys.argv)


if __name__ == "__main__":
    sys.exit(main())
