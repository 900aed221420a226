"""Every notice: its code, its text and its rank, in a module for each stage that speaks.

Codes are stored in results and exported to Prometheus, so they never change. One code may have several texts.
"""

from ..metrics import Notice
from .answers import *
from .kind import *
from .kind import Kind as Kind
from .log import *
from .methods import *
from .reading import *
from .runs import *
from .services import *

KINDS = tuple(each for each in globals().values() if isinstance(each, Kind))
_BY_CODE = {kind.code: kind for kind in KINDS}


def kind_of(notice: Notice) -> Kind:
    """A code that a later release wrote is taken for an ordinary warning."""
    return _BY_CODE.get(notice.code) or Kind(notice.code, notice.message)
