"""``python -m torchjgse``, which is also how ``torchrun`` starts it."""

import sys

from torchjgse.cli import main

if __name__ == "__main__":
    sys.exit(main())
