"""Run the command line as `python -m sbml_pathint`, which is the same as `sbml-pathint`."""

import sys

from sbml_pathint._cli import main

if __name__ == "__main__":
    sys.exit(main())
