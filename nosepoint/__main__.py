"""``python -m nosepoint`` is the ``nosepoint`` command."""

import sys

from nosepoint.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
