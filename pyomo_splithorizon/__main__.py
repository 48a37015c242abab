"""Run the command line as `python -m pyomo_splithorizon`."""

import sys

from .cli import main

sys.exit(main())
