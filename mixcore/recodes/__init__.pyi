from .clock import Clock as Clock
from .levels import MergeLevels as MergeLevels
from .proposals import propose_scales as propose_scales
from .ranks import Ranks as Ranks
from .ratings import Reverse as Reverse
from .ratings import Scale as Scale
from .ratings import WithinPerson as WithinPerson
from .suggestions import suggest as suggest
