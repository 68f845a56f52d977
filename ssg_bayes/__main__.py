"""``python -m ssg_bayes`` is the ``ssg-bayes`` command."""

import sys

from ssg_bayes.cli import main

if __name__ == "__main__":
    sys.exit(main())
