"""`python -m sbml_pathint`, the same as `sbml-pathint`."""

import sys

from sbml_pathint._cli import main

if __name__ == "__main__":
    sys.exit(main())
