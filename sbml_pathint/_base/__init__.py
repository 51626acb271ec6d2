"""What every other folder needs. The names that are imported here load without NumPy.

`errors.py` has the errors and the warning, and `caller.py` spells a remedy as its reader would type it. `limits.py` has
the limits on size and work, and `options.py` the values that options take. `arguments.py` checks what users pass in,
and `names.py` finds the species or parameter that they mean. The other files are small tools:

- `arrays.py` names the types of arrays, and `remember.py` keeps a result on the object that it was computed for.
- `graphs.py` searches directed graphs.
- `csv_output.py` writes tables, `byte_order.py` finds a text file's encoding, and `progress.py` shows a progress bar.
"""

from sbml_pathint._base.caller import by_caller, called_from, setting
from sbml_pathint._base.errors import (
    AccuracyError,
    ArgumentError,
    DataError,
    LimitError,
    ModelError,
    NoStationaryError,
    PathIntError,
    PathIntWarning,
    Refusal,
    UnsupportedModelError,
    warn,
)
from sbml_pathint._base.names import listed, resolve
from sbml_pathint._base.options import METHODS, TOLERANCE, Method
from sbml_pathint._base.progress import Progress
from sbml_pathint._base.remember import remembered
