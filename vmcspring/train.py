"""`python -m vmcspring.train` is `vmcspring train`."""

import sys

from vmcspring.__main__ import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
